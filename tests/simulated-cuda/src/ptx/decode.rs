//! From the text of an instruction to what it does.

use super::access::{self, Access};
use super::operands::{Scope, Type};
use super::registers::{Compute, LANES, Registers, Slot};
use super::{arithmetic, convert};

pub struct Instruction {
    /// The predicate, and whether it is negated.
    pub guard: Option<(Slot, bool)>,
    pub action: Action,
    pub text: String,
}

pub enum Action {
    Compute(Compute),
    Access(Access),
    Branch(usize),
    /// Waits for the lanes of a mask. Returns whether it read only lanes that took part.
    Exchange(Slot, Box<dyn Fn(&mut Registers) -> bool + Send + Sync>),
    Barrier,
    Exit,
    Trap,
}

/// `None` for anything that is not understood in full.
pub fn decode(text: &str, scope: &mut Scope) -> Option<Instruction> {
    let is_separator = |c: char| c.is_whitespace() || ",{}".contains(c);
    let mut words = text.split(is_separator).filter(|word| !word.is_empty()).peekable();
    let guard = match words.next_if(|word| word.starts_with('@')) {
        Some(word) => {
            let slot = scope.exact(word.trim_start_matches(['@', '!']), Type::PREDICATE)?;
            Some((slot, word.starts_with("@!")))
        }
        None => None,
    };
    let name: Vec<_> = words.next()?.split('.').collect();
    let operands: Vec<_> = words.collect();

    let action = match (&name[..], &operands[..]) {
        (["bra"] | ["bra", "uni"], [label]) => Action::Branch(*scope.labels.get(label)?),
        (["ret" | "exit"], []) => Action::Exit,
        (["trap"], []) => Action::Trap,
        (["bar" | "barrier", "sync"], ["0"]) => Action::Barrier,
        (["bar", "warp", "sync"], [mask]) => {
            Action::Exchange(scope.exact(mask, Type::U32)?, Box::new(|_| true))
        }
        (["shfl", "sync", mode, "b32"], [operands @ .., mask]) => {
            shuffle(mode, scope.slots(operands, &[Type::U32; 4])?, scope.exact(mask, Type::U32)?)?
        }
        (["vote", "sync", "ballot", "b32"], _) => {
            let [d, a, mask, _] =
                scope.slots(&operands, &[Type::U32, Type::PREDICATE, Type::U32])?;
            let ballot = move |registers: &mut Registers| {
                registers.set(d, [registers.truth(a) & registers.active; LANES]);
                true
            };
            Action::Exchange(mask, Box::new(ballot))
        }
        (["ld" | "st" | "red" | "atom", ..], _) => {
            Action::Access(access::decode(&name, &operands, scope)?)
        }
        (["cvt" | "cvta" | "mov", ..], _) => {
            Action::Compute(convert::decode(&name, &operands, text, scope)?)
        }
        _ => Action::Compute(arithmetic::decode(&name, &operands, scope)?),
    };
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    Some(Instruction { guard, action, text })
}

fn shuffle(mode: &str, [d, a, b, c]: [Slot; 4], mask: Slot) -> Option<Action> {
    let mode = ["up", "down", "bfly", "idx"].iter().position(|&known| known == mode)?;
    let exchange = move |registers: &mut Registers| {
        let (a, b, c) = (registers.get::<u32>(a), registers.get::<u32>(b), registers.get::<u32>(c));
        // A broadcast is by far the commonest case.
        if mode == 3 && b == [b[0]; LANES] && c == [31; LANES] {
            registers.set(d, [a[b[0] as usize % LANES]; LANES]);
            return registers.active >> (b[0] % 32) & 1 == 1;
        }
        let mut sources = 0;
        let values = std::array::from_fn(|index| {
            let (lane, b, c) = (index as i32, b[index] as i32 & 31, c[index] as i32);
            let segment = c >> 8 & 31;
            let limit = lane & segment | c & 31 & !segment;
            let wanted = [lane - b, lane + b, lane ^ b, lane & segment | b & !segment][mode];
            let in_range = if mode == 0 { wanted >= limit } else { wanted <= limit };
            let source = if in_range { wanted as usize } else { index };
            sources |= (registers.active >> index & 1) << source;
            a[source]
        });
        registers.set(d, values);
        sources & !registers.active == 0
    };
    Some(Action::Exchange(mask, Box::new(exchange)))
}
