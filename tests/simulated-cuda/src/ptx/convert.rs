//! Moves and conversions.

use super::access::Space;
use super::arithmetic::{floats, typed};
use super::operands::{Class, Scope, Type};
use super::registers::{Compute, Slot, Word, binary, unary};

/// Evaluates `$body` with `$T` as the unsigned type that fills a register of `$bits`.
macro_rules! sized {
    ($bits:expr, $T:ident, $body:expr) => {
        if $bits == 64 {
            type $T = u64;
            $body
        } else {
            type $T = u32;
            $body
        }
    };
}

pub fn decode(name: &[&str], operands: &[&str], text: &str, scope: &mut Scope) -> Option<Compute> {
    let from = Type::parse(name.last()?)?;
    match (name, operands) {
        (["mov", _], [_, _]) => {
            let slots = scope.slots(operands, &[from; 2])?;
            Some(sized!(from.bits, T, unary(slots, |a: T| a)))
        }
        (["mov", "b32" | "b64"], [_, _, _]) if text.trim_end().ends_with('}') => {
            let half = Type { bits: from.bits / 2, ..from };
            let slots = scope.slots(operands, &[from, half, half])?;
            Some(sized!(
                from.bits,
                T,
                binary(slots, move |low: u32, high: u32| {
                    T::from_word(half.extend(low.into()) | u64::from(high) << half.bits)
                })
            ))
        }
        (["mov", "b32" | "b64"], [low, high, whole]) => unpack([low, high], whole, from, scope),
        (["cvta", direction @ .., space, "u64"], _) => {
            let base = Space::parse(space)?.window();
            let shift = match direction {
                [] => base,
                ["to"] => base.wrapping_neg(),
                _ => return None,
            };
            Some(unary(scope.slots(operands, &[from; 2])?, move |a: u64| a.wrapping_add(shift)))
        }
        (["cvt", rounding @ .., to, _], [d, a]) => {
            let (to, d, a) = (Type::parse(to)?, scope.register(d)?, scope.loose(a, from)?);
            let slots = [d.slot, a, a, a];
            (d.bits >= to.bits).then(|| convert(rounding, to, from, d.bits, slots))?
        }
        _ => None,
    }
}

fn unpack(halves: [&str; 2], whole: &str, of: Type, scope: &mut Scope) -> Option<Compute> {
    let half = Type { bits: of.bits / 2, ..of };
    let mut parts = vec![];
    for (name, shift) in halves.into_iter().zip([0, half.bits]).filter(|(name, _)| *name != "_") {
        let slots = scope.slots(&[name, whole], &[half, of])?;
        parts.push(sized!(of.bits, T, unary(slots, move |a: T| (a.to_word() >> shift) as u32)));
    }
    Some(Box::new(move |registers| parts.iter().for_each(|part| part(registers))))
}

/// `room` is the size of the destination register, which an integer result is extended to fill.
fn convert(
    rounding: &[&str],
    to: Type,
    from: Type,
    room: u32,
    slots: [Slot; 4],
) -> Option<Compute> {
    // Evaluates `$body` with `$round` as the rounding of a `$F` to a whole number.
    macro_rules! rounded {
        ($F:ident, $round:ident, $body:expr) => {
            floats!(
                from,
                $F,
                match rounding {
                    ["rni"] => {
                        let $round = $F::round_ties_even;
                        $body
                    }
                    ["rzi"] => {
                        let $round = $F::trunc;
                        $body
                    }
                    ["rmi"] => {
                        let $round = $F::floor;
                        $body
                    }
                    ["rpi"] => {
                        let $round = $F::ceil;
                        $body
                    }
                    _ => return None,
                }
            )
        };
    }
    Some(match (to.class == Class::Float, from.class == Class::Float, rounding) {
        (false, false, []) => sized!(
            room,
            D,
            sized!(
                from.bits,
                A,
                unary(slots, move |a: A| { D::from_word(to.extend(from.extend(a.to_word()))) })
            )
        ),
        (true, false, ["rn"]) => floats!(
            to,
            F,
            typed!(from, A in [
            Class::Signed, 16 => i16, Class::Signed, 32 => i32, Class::Signed, 64 => i64,
            Class::Unsigned, 16 => u16, Class::Unsigned, 32 => u32, Class::Unsigned, 64 => u64
        ], unary(slots, |a: A| a as F))
        ),
        // Between 32-bit types PTX does as Rust does: it saturates, and a NaN becomes 0.
        (false, true, _) if from.bits == 32 && room == 32 => typed!(to, D in [
            Class::Signed, 32 => i32, Class::Unsigned, 32 => u32
        ], rounded!(F, round, unary(slots, move |a: F| round(a) as D))),
        (true, true, []) if to.bits > from.bits => unary(slots, |a: f32| f64::from(a)),
        (true, true, ["rn"]) if to.bits < from.bits => unary(slots, |a: f64| a as f32),
        (true, true, _) if to == from => rounded!(F, round, unary(slots, round)),
        _ => return None,
    })
}
