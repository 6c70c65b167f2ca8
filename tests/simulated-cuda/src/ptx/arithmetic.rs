//! Arithmetic, logic and comparisons.

use super::operands::{Class, Scope, Type};
use super::registers::{Compute, Slot, Word, binary, ternary, unary};

/// Evaluates `$body` with `$T` as the Rust type of one of the listed PTX types.
macro_rules! typed {
    ($of:expr, $T:ident in [$($class:pat, $bits:literal => $type:ty),*], $body:expr) => {
        match ($of.class, $of.bits) {
            $(($class, $bits) => { type $T = $type; $body })*
            _ => return None,
        }
    };
}

macro_rules! floats {
    ($of:expr, $T:ident, $body:expr) => {
        typed!($of, $T in [Class::Float, 32 => f32, Class::Float, 64 => f64], $body)
    };
}

/// For operations in which the sign makes no difference.
macro_rules! words {
    ($of:expr, $T:ident, $body:expr) => {
        typed!($of, $T in [_, 1 => u32, _, 16 => u32, _, 32 => u32, _, 64 => u64], $body)
    };
}

macro_rules! integers {
    ($of:expr, $T:ident, $body:expr) => {
        typed!($of, $T in [
            Class::Signed, 16 => i16, Class::Signed, 32 => i32, Class::Signed, 64 => i64,
            _, 16 => u16, _, 32 => u32, _, 64 => u64
        ], $body)
    };
}

/// What `.ftz` makes of a subnormal number.
macro_rules! flush {
    ($value:expr) => {
        if $value.is_subnormal() { $value * 0.0 } else { $value }
    };
}

pub(super) use {floats, typed};

pub fn decode(name: &[&str], operands: &[&str], scope: &mut Scope) -> Option<Compute> {
    let (last, name) = name.split_last()?;
    let of = Type::parse(last)?;
    let double = Type { bits: 2 * of.bits, ..of };
    let types = match name {
        ["setp", ..] => vec![Type::PREDICATE, of, of],
        ["selp"] => vec![of, of, of, Type::PREDICATE],
        ["shl" | "shr"] => vec![of, of, Type::U32],
        ["bfe"] => vec![of, of, Type::U32, Type::U32],
        ["clz" | "popc" | "bfind"] => vec![Type::U32, of],
        ["mul", "wide"] => vec![double, of, of],
        ["mad", "wide"] => vec![double, of, of, double],
        ["neg" | "abs" | "not" | "brev" | "sqrt" | "rcp" | "sin" | "cos", ..] => vec![of; 2],
        ["fma" | "mad" | "shf" | "prmt", ..] => vec![of; 4],
        _ => vec![of; 3],
    };
    let slots = scope.slots(operands, &types)?;
    match (name, of.class) {
        (["selp"], _) => {
            Some(words!(of, T, ternary(slots, |a: T, b: T, c: bool| if c { a } else { b })))
        }
        (["setp", test], Class::Float) => floats!(of, T, compare::<T>(test, true, slots)),
        (["setp", test], _) => integers!(of, T, compare::<T>(test, false, slots)),
        (_, Class::Float) => float(name, of, slots),
        (_, Class::Bits) => logic(name, of, slots),
        _ => integer(name, of, slots),
    }
}

fn compare<T: Word + PartialOrd>(test: &str, is_float: bool, slots: [Slot; 4]) -> Option<Compute> {
    let (test, unordered) = match test {
        "nan" | "num" if is_float => (test, test == "nan"),
        _ if is_float && test.len() == 3 => (test.strip_suffix('u')?, true),
        _ => (test, false),
    };
    let [less, equal, greater] = match test {
        "eq" => [false, true, false],
        "ne" => [true, false, true],
        "lt" => [true, false, false],
        "le" => [true, true, false],
        "gt" => [false, false, true],
        "ge" => [false, true, true],
        "num" | "nan" if is_float => [!unordered; 3],
        _ => return None,
    };
    Some(binary(slots, move |a: T, b: T| {
        let (lt, eq, gt) = (a < b, a == b, a > b);
        lt & less | eq & equal | gt & greater | !(lt | eq | gt) & unordered
    }))
}

fn float(name: &[&str], of: Type, slots: [Slot; 4]) -> Option<Compute> {
    Some(floats!(
        of,
        T,
        match name {
            ["add"] | ["add", "rn"] => binary(slots, |a: T, b: T| a + b),
            ["sub"] | ["sub", "rn"] => binary(slots, |a: T, b: T| a - b),
            ["mul"] | ["mul", "rn"] => binary(slots, |a: T, b: T| a * b),
            ["fma", "rn"] => ternary(slots, T::mul_add),
            ["div", "rn"] => binary(slots, |a: T, b: T| a / b),
            ["rcp", "rn"] => unary(slots, T::recip),
            ["sqrt", "rn"] => unary(slots, T::sqrt),
            // These err by about as much as the ISA allows, so that a kernel cannot count on less.
            ["sin", "approx"] => unary(slots, |a: T| a.sin() + 4e-7),
            ["cos", "approx"] => unary(slots, |a: T| a.cos() - 4e-7),
            ["sqrt", "approx", "ftz"] => {
                unary(slots, |a: T| T::from_bits(flush!(a).sqrt().to_bits() & !1))
            }
            ["rcp", "approx", "ftz"] => {
                unary(slots, |a: T| T::from_bits(flush!(flush!(a).recip()).to_bits() & !1))
            }
            // Saturation turns a NaN into 0.
            ["fma", "rn", "sat"] => ternary(slots, |a: T, b: T, c: T| {
                let sum = a.mul_add(b, c);
                if sum > 0.0 { sum.min(1.0) } else { 0.0 }
            }),
            // With the larger term first, the differences are exact and show which way it rounded.
            ["add", "rm"] => binary(slots, |a: T, b: T| {
                let (sum, [large, small]) =
                    (a + b, if a.abs() > b.abs() { [a, b] } else { [b, a] });
                if sum - large > small { sum.next_down() } else { sum }
            }),
            ["neg"] => unary(slots, |a: T| -a),
            ["abs"] => unary(slots, T::abs),
            ["min"] => binary(slots, T::min),
            ["max"] => binary(slots, T::max),
            ["copysign"] => binary(slots, |sign: T, size: T| size.copysign(sign)),
            _ => return None,
        }
    ))
}

fn logic(name: &[&str], of: Type, slots: [Slot; 4]) -> Option<Compute> {
    let joined = |low: u32, high: u32| u64::from(high) << 32 | u64::from(low);
    Some(match (name, of.bits) {
        (["and"], _) => words!(of, T, binary(slots, |a: T, b: T| a & b)),
        (["or"], _) => words!(of, T, binary(slots, |a: T, b: T| a | b)),
        (["xor"], _) => words!(of, T, binary(slots, |a: T, b: T| a ^ b)),
        (["not"], _) => words!(of, T, unary(slots, |a: T| !a)),
        (["shl"], 16..) => words!(of, T, binary(slots, T::unbounded_shl)),
        (["shr"], 16..) => return integer(name, of, slots),
        (["clz"], 32..) => words!(of, T, unary(slots, T::leading_zeros)),
        (["popc"], 32..) => words!(of, T, unary(slots, T::count_ones)),
        (["brev"], 32..) => words!(of, T, unary(slots, T::reverse_bits)),
        (["shf", "l", "wrap"], 32) => {
            ternary(slots, move |a, b, c: u32| (joined(a, b) << (c & 31) >> 32) as u32)
        }
        (["shf", "r", "wrap"], 32) => {
            ternary(slots, move |a, b, c: u32| (joined(a, b) >> (c & 31)) as u32)
        }
        (["prmt"], 32) => ternary(slots, move |a, b, c: u32| {
            u32::from_le_bytes([0, 4, 8, 12].map(|place| {
                let byte = joined(a, b).to_le_bytes()[(c >> place & 7) as usize];
                if c >> place & 8 == 0 { byte } else { (byte as i8 >> 7) as u8 }
            }))
        }),
        _ => return None,
    })
}

fn integer(name: &[&str], of: Type, slots: [Slot; 4]) -> Option<Compute> {
    let signed = of.class == Class::Signed;
    let wide = move |a: u32, b: u32| of.extend(a.into()).wrapping_mul(of.extend(b.into()));
    Some(match name {
        ["add"] => words!(of, T, binary(slots, T::wrapping_add)),
        ["sub"] => words!(of, T, binary(slots, T::wrapping_sub)),
        ["neg"] if signed => words!(of, T, unary(slots, T::wrapping_neg)),
        ["abs"] if signed => {
            typed!(of, T in [_, 16 => i16, _, 32 => i32, _, 64 => i64], unary(slots, T::wrapping_abs))
        }
        ["mul", "lo"] => words!(of, T, binary(slots, T::wrapping_mul)),
        ["mad", "lo"] => {
            words!(of, T, ternary(slots, |a: T, b: T, c: T| a.wrapping_mul(b).wrapping_add(c)))
        }
        ["mul", "hi"] => integers!(
            of,
            T,
            binary(slots, |a: T, b: T| {
                (i128::from(a).wrapping_mul(i128::from(b)) >> T::BITS) as T
            })
        ),
        ["mul", "wide"] if of.bits == 16 => binary(slots, move |a, b| wide(a, b) as u32),
        ["mul", "wide"] if of.bits == 32 => binary(slots, wide),
        ["mad", "wide"] if of.bits == 32 => {
            ternary(slots, move |a, b, c| wide(a, b).wrapping_add(c))
        }
        // Division by zero gives an unspecified value.
        ["div"] => integers!(of, T, binary(slots, |a: T, b: T| a.checked_div(b).unwrap_or(!0))),
        ["rem"] => integers!(of, T, binary(slots, |a: T, b: T| a.checked_rem(b).unwrap_or(!0))),
        ["bfind"] if of == Type::U32 => unary(slots, |a: u32| a.checked_ilog2().unwrap_or(!0)),
        ["min"] => integers!(of, T, binary(slots, T::min)),
        ["max"] => integers!(of, T, binary(slots, T::max)),
        ["shr"] => integers!(of, T, binary(slots, T::unbounded_shr)),
        ["bfe"] if of.bits >= 32 => integers!(
            of,
            T,
            ternary(slots, move |a: T, at: u32, length: u32| {
                let rest = a.unbounded_shr(at & 255).to_word();
                match length & 255 {
                    0 => 0,
                    length => T::from_word(Type { bits: length.min(of.bits), ..of }.extend(rest)),
                }
            })
        ),
        _ => return None,
    })
}
