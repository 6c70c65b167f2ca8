//! Damage of the kinds that break parsers.

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

const NUMBERS: &str = "0 1 2 3 -1 -0.0 0.5 1,5 360 1e-320 1e-300 1e-30 1e9 1e30 1e300 -1e300 1e999 nan inf \
                       65536 1048576 4194305 2147483648 4294967296 9223372036854775807 \
                       -9223372036854775808 18446744073709551615 99999999999999999999999";
const WORDS: &str = "= : :: , ; . - # [ ] [] { } ( ) < > </ & \" ' \\ / * % %d é ° \u{feff} \0 \n \r \t \
                     true false \"auto\" \"fan\" \"parallel\" LIST LOCAL";
const INTEGERS: [u32; 10] = [0, 1, 2, 3, 0x7F, 0xFF, 0x7FFF, 0xFFFF, 0x7FFF_FFFF, u32::MAX];

pub(super) struct Mutator(Pcg64Mcg);

impl Mutator {
    pub(super) fn new(seed: u64) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    /// The bytes with one to three faults.
    pub(super) fn mutated(&mut self, original: &[u8]) -> Vec<u8> {
        let mut bytes = original.to_vec();
        let is_text = !original.contains(&0);
        for _ in 0..=self.below(3) {
            if is_text || self.below(4) == 0 {
                self.edit_text(&mut bytes);
            } else {
                self.overwrite(&mut bytes);
            }
        }
        bytes
    }

    fn below(&mut self, count: usize) -> usize {
        self.0.next_u32() as usize % count.max(1)
    }

    fn one_of(&mut self, words: &'static str) -> Vec<u8> {
        let words: Vec<_> = words.split(' ').collect();
        words[self.below(words.len())].into()
    }

    fn edit_text(&mut self, bytes: &mut Vec<u8>) {
        let at = self.below(bytes.len());
        let around = |at: usize, within: fn(&u8) -> bool| {
            let start = bytes[..at].iter().rposition(|byte| !within(byte)).map_or(0, |i| i + 1);
            start..at + bytes[at..].iter().take_while(|byte| within(byte)).count()
        };
        let line = |at| around(at, |&byte| byte != b'\n');
        // Most edits keep the syntax, so that they reach what is done with the values.
        let (place, new) = match self.below(12) {
            0 => (at..bytes.len(), Vec::new()),
            1 => (at..at, self.one_of(WORDS)),
            2 => (around(at, |byte| !b" =\n".contains(byte)), self.one_of(WORDS)),
            3 | 4 => (line(at), Vec::new()),
            5 => (line(at), bytes[line(self.below(bytes.len()))].to_vec()),
            _ => {
                let digit = at + bytes[at..].iter().position(u8::is_ascii_digit).unwrap_or(0);
                (around(digit, |byte| b"0123456789.-".contains(byte)), self.one_of(NUMBERS))
            }
        };
        bytes.splice(place, new);
    }

    fn overwrite(&mut self, bytes: &mut [u8]) {
        // Binary headers are mostly zeros that mean nothing, so aim near the other bytes.
        let from = self.below(bytes.len());
        let at =
            from + bytes[from..].iter().position(|&byte| byte != 0).unwrap_or(0) + self.below(8);
        let random = self.0.next_u32();
        let value = INTEGERS.get(self.below(INTEGERS.len() + 3)).copied().unwrap_or(random);
        let new = value.to_le_bytes().into_iter().take(1 << self.below(3));
        bytes.iter_mut().skip(at).zip(new).for_each(|(old, new)| *old = new);
    }
}
