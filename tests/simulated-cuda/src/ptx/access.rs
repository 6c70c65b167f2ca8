//! Loads, stores and atomic additions.

use super::counts::Counts;
use super::operands::{Class, Register, Scope, Type, number};
use super::registers::{LANES, Registers, Slot, Word, each_lane};
use crate::memory::{Memory, Region, Use};
use crate::status::{Result, require};

#[derive(Clone, Copy, PartialEq)]
pub enum Space {
    Generic,
    Global,
    Parameter,
    Shared,
    Local,
}

impl Space {
    pub fn parse(name: &str) -> Option<Self> {
        match name {
            "global" => Some(Self::Global),
            "param" => Some(Self::Parameter),
            "shared" => Some(Self::Shared),
            "local" => Some(Self::Local),
            _ => None,
        }
    }

    /// Where the space starts among generic addresses.
    pub fn window(self) -> u64 {
        match self {
            Self::Generic | Self::Global | Self::Parameter => 0,
            Self::Shared => 1 << 40,
            Self::Local => 2 << 40,
        }
    }
}

/// Generic addresses from here on are those of global memory.
const GLOBAL_WINDOW: u64 = 3 << 40;

/// All that the threads of one warp can address.
pub struct Spaces<'a> {
    pub global: &'a mut Memory,
    pub parameters: &'a mut Region,
    pub shared: &'a mut Region,
    pub local: &'a mut [Region],
    pub counts: &'a mut Counts,
}

impl Spaces<'_> {
    #[inline(always)]
    fn find(&mut self, space: Space, address: u64, lane: usize) -> (&mut Region, usize) {
        let in_window = (address % (1 << 40)) as usize;
        match (space, address >> 40) {
            (Space::Parameter, _) => (self.parameters, address as usize),
            (Space::Shared, _) => (self.shared, address as usize),
            (Space::Local, _) => (&mut self.local[lane], address as usize),
            (Space::Generic, 1) => (self.shared, in_window),
            (Space::Generic, 2) => (&mut self.local[lane], in_window),
            _ => self.global.find(address),
        }
    }
}

enum Operation {
    /// One register for each element of a vector.
    Load(Vec<Register>),
    Store(Vec<Slot>),
    /// The term, and where the old value goes.
    Add(Slot, Option<Slot>),
}

pub struct Access {
    operation: Operation,
    space: Space,
    of: Type,
    /// Whether it is a load through the read-only cache.
    is_read_only: bool,
    base: Slot,
    /// Shared memory may be addressed with 32 bits.
    base_is_wide: bool,
    offset: u64,
}

pub fn decode(name: &[&str], operands: &[&str], scope: &mut Scope) -> Option<Access> {
    let (of, mut qualifiers) = (Type::parse(name.last()?)?, name.get(1..name.len() - 1)?.to_vec());
    let is_read_only = qualifiers.contains(&"nc");
    if is_read_only
        && (!name.starts_with(&["ld", "global", "nc"]) || qualifiers.contains(&"volatile"))
    {
        return None;
    }
    // Every access is made at once and in order, so these ask for nothing more.
    qualifiers.retain(|word| !["volatile", "nc", "relaxed", "gpu", "sys"].contains(word));
    let space = qualifiers.first().and_then(|word| Space::parse(word));
    let qualifiers = &qualifiers[usize::from(space.is_some())..];
    let space = space.unwrap_or(Space::Generic);

    let place = operands.iter().position(|operand| operand.starts_with('['))?;
    let address = operands[place].strip_prefix('[')?.strip_suffix(']')?;
    let (base, offset) = address.split_once('+').unwrap_or((address, "0"));
    let base_is_wide = space != Space::Shared || scope.register(base).is_none_or(|r| r.bits == 64);
    let base = scope.exact(base, if base_is_wide { Type::U64 } else { Type::U32 })?;
    let offset = number(offset, Type::U64)?;

    let (before, after) = (&operands[..place], &operands[place + 1..]);
    let is_vector = |count| matches!((qualifiers, count), ([], 1) | (["v2"], 2) | (["v4"], 4));
    let writable = space != Space::Parameter;
    let adds = writable && qualifiers == ["add"] && of.bits >= 32 && of.class != Class::Bits;
    let operation = match (name[0], before, after) {
        ("ld", _, []) if is_vector(before.len()) => {
            let fitting = |name: &&str| scope.register(name).filter(|to| to.bits >= of.bits);
            Operation::Load(before.iter().map(fitting).collect::<Option<_>>()?)
        }
        ("st", [], _) if writable && is_vector(after.len()) => {
            Operation::Store(after.iter().map(|text| scope.loose(text, of)).collect::<Option<_>>()?)
        }
        ("red", [], [term]) if adds => Operation::Add(scope.exact(term, of)?, None),
        ("atom", [old], [term]) if adds => {
            let [old, term, ..] = scope.slots(&[old, term], &[of; 2])?;
            Operation::Add(term, Some(old))
        }
        _ => return None,
    };
    (of.bits >= 8).then_some(Access {
        operation,
        space,
        of,
        is_read_only,
        base,
        base_is_wide,
        offset,
    })
}

impl Access {
    #[inline(always)]
    pub fn run(&self, registers: &mut Registers, spaces: &mut Spaces) -> Result {
        match self.of.bytes() {
            1 => self.sized::<1>(registers, spaces),
            2 => self.sized::<2>(registers, spaces),
            4 => self.sized::<4>(registers, spaces),
            _ => self.sized::<8>(registers, spaces),
        }
    }

    #[inline(always)]
    fn sized<const SIZE: usize>(&self, registers: &mut Registers, spaces: &mut Spaces) -> Result {
        let (active, space) = (registers.active, self.space);
        let mut addresses = registers.words::<u64>(self.base, self.base_is_wide);
        addresses.iter_mut().for_each(|base| *base = base.wrapping_add(self.offset));
        let elements = match &self.operation {
            Operation::Load(elements) => elements.len(),
            Operation::Store(elements) => elements.len(),
            Operation::Add(..) => 1,
        };
        if elements > 1 {
            let aligned = |lane: usize| addresses[lane].is_multiple_of((elements * SIZE) as u64);
            require!(each_lane(active).all(aligned), MISALIGNED_ADDRESS, "a misaligned vector");
        }
        match space {
            Space::Global | Space::Generic => {
                spaces.counts.global_request(&addresses, active, elements * SIZE);
            }
            Space::Shared => spaces.counts.shared_request(&addresses, active, elements * SIZE),
            Space::Parameter | Space::Local => {}
        }
        let address =
            |lane: usize, element: usize| addresses[lane].wrapping_add((element * SIZE) as u64);
        let is_global = |lane: usize| {
            matches!(space, Space::Global | Space::Generic) && addresses[lane] >= GLOBAL_WINDOW
        };
        let get = |registers: &Registers, slot| registers.words(slot, SIZE == 8);

        let mut values = [0; LANES];
        match &self.operation {
            Operation::Load(elements) => {
                let uniform = space != Space::Local
                    && space != Space::Generic
                    && addresses == [addresses[0]; LANES];
                for (element, &to) in elements.iter().enumerate() {
                    for lane in each_lane(if uniform { 1 } else { active }) {
                        let (region, at) = spaces.find(space, address(lane, element), lane);
                        values[lane] = self.of.extend(region.load::<SIZE>(at)?);
                        if self.is_read_only {
                            region.put_to::<SIZE>(at, Use::ReadOnlyLoad)?;
                        }
                    }
                    values = if uniform { [values[0]; LANES] } else { values };
                    registers.set_words(to.slot, to.bits == 64, &values);
                }
            }
            Operation::Store(elements) => {
                for (element, &from) in elements.iter().enumerate() {
                    values = get(registers, from);
                    for lane in each_lane(active) {
                        let (region, at) = spaces.find(space, address(lane, element), lane);
                        region.store::<SIZE>(at, values[lane])?;
                        if is_global(lane) {
                            region.put_to::<SIZE>(at, Use::Write)?;
                        }
                    }
                }
            }
            &Operation::Add(term, old) => {
                let terms = get(registers, term);
                for lane in each_lane(active) {
                    let (region, at) = spaces.find(space, addresses[lane], lane);
                    values[lane] = region.load::<SIZE>(at)?;
                    region.store::<SIZE>(at, self.sum(values[lane], terms[lane]))?;
                    if is_global(lane) {
                        region.put_to::<SIZE>(at, Use::Write)?;
                    }
                }
                if let Some(slot) = old {
                    registers.set_words(slot, SIZE == 8, &values);
                }
            }
        }
        Ok(())
    }

    fn sum(&self, a: u64, b: u64) -> u64 {
        // In global memory, atomic sums of f32 flush subnormal inputs and results to zero.
        let flushes = self.space != Space::Shared;
        let flush = |x: f32| if flushes && x.is_subnormal() { 0f32.copysign(x) } else { x };
        match (self.of.class, self.of.bits) {
            (Class::Float, 32) => {
                flush(flush(f32::from_word(a)) + flush(f32::from_word(b))).to_word()
            }
            (Class::Float, _) => (f64::from_word(a) + f64::from_word(b)).to_word(),
            _ => a.wrapping_add(b),
        }
    }
}
