//! Types, and the names that operands refer to.

use std::collections::HashMap;

use super::registers::{SPECIAL, Slot};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Bits,
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Type {
    pub class: Class,
    pub bits: u32,
}

impl Type {
    pub const PREDICATE: Self = Self { class: Class::Bits, bits: 1 };
    pub const U32: Self = Self { class: Class::Unsigned, bits: 32 };
    pub const U64: Self = Self { class: Class::Unsigned, bits: 64 };

    pub fn parse(name: &str) -> Option<Self> {
        let (class, bits) = match name.split_at_checked(1)? {
            ("p", "red") => return Some(Self::PREDICATE),
            ("f", bits @ ("32" | "64")) => (Class::Float, bits),
            ("b", bits) => (Class::Bits, bits),
            ("u", bits) => (Class::Unsigned, bits),
            ("s", bits) => (Class::Signed, bits),
            _ => return None,
        };
        Some(Self { class, bits: bits.parse().ok().filter(|bits| [8, 16, 32, 64].contains(bits))? })
    }

    pub fn bytes(self) -> usize {
        self.bits as usize / 8
    }

    /// The low bits of `value`, extended to 64 as this type is.
    #[inline(always)]
    pub fn extend(self, value: u64) -> u64 {
        let spare = 64 - self.bits;
        if self.class == Class::Signed {
            ((value << spare) as i64 >> spare) as u64
        } else {
            value << spare >> spare
        }
    }
}

#[derive(Clone, Copy)]
pub struct Register {
    pub slot: Slot,
    pub bits: u32,
}

/// The names of one kernel.
pub struct Scope<'a> {
    registers: HashMap<String, Register>,
    constants: HashMap<u64, Slot>,
    /// The address of each, within its state space.
    pub variables: HashMap<&'a str, u64>,
    pub labels: HashMap<&'a str, usize>,
    pub initial: Vec<u32>,
}

impl Scope<'_> {
    pub fn new() -> Self {
        let mut scope = Self {
            registers: HashMap::new(),
            constants: HashMap::new(),
            variables: HashMap::new(),
            labels: HashMap::new(),
            initial: vec![],
        };
        SPECIAL.iter().for_each(|&name| scope.declare(name.into(), 32));
        scope
    }

    pub fn declare(&mut self, name: String, bits: u32) {
        // A NaN, and no address, so that reading it before writing it shows.
        const JUNK: u32 = 0xffff_dead;
        self.registers.insert(name, Register { slot: self.initial.len(), bits });
        self.initial.extend(std::iter::repeat_n(JUNK, bits.div_ceil(32) as usize));
    }

    pub fn register(&self, name: &str) -> Option<Register> {
        self.registers.get(name).copied()
    }

    /// A register, variable or number of at least this type's size.
    pub fn loose(&mut self, text: &str, of: Type) -> Option<Slot> {
        if let Some(register) = self.register(text) {
            return (register.bits >= of.bits).then_some(register.slot);
        }
        let value = self.variables.get(text).copied().or_else(|| number(text, of))?;
        Some(*self.constants.entry(value).or_insert_with(|| {
            self.initial.extend([value as u32, (value >> 32) as u32]);
            self.initial.len() - 2
        }))
    }

    /// A register, variable or number of exactly this type's size.
    pub fn exact(&mut self, text: &str, of: Type) -> Option<Slot> {
        let fits = self.register(text).is_none_or(|register| register.bits == of.bits);
        self.loose(text, of).filter(|_| fits)
    }

    /// A destination register and then sources, of these types. Unused slots repeat the first.
    pub fn slots(&mut self, operands: &[&str], types: &[Type]) -> Option<[Slot; 4]> {
        let mut slots = [self.register(operands.first()?)?.slot; 4];
        for ((slot, text), &of) in slots.iter_mut().zip(operands).zip(types) {
            *slot = self.exact(text, of)?;
        }
        (operands.len() == types.len()).then_some(slots)
    }
}

pub fn number(text: &str, of: Type) -> Option<u64> {
    let hexadecimal = |digits| u64::from_str_radix(digits, 16).ok();
    match text.split_at_checked(2) {
        Some(("0f", digits)) if of.bits == 32 => hexadecimal(digits),
        Some(("0d", digits)) if of.bits == 64 => hexadecimal(digits),
        _ if of.class == Class::Float => None,
        Some(("0x", digits)) => hexadecimal(digits.trim_end_matches('U')),
        _ if of == Type::PREDICATE => text.parse::<i64>().ok().map(|value| u64::from(value != 0)),
        _ => text.parse::<i128>().ok().map(|value| value as u64),
    }
}
