//! A warp's registers, laid out so that the host's vector unit does many lanes at once.

pub const LANES: usize = 32;

/// The index of a register. One of 64 bits takes two slots, low half first.
pub type Slot = usize;

/// The registers that a launch sets, which take the first slots.
pub const SPECIAL: [&str; 13] = [
    "%tid.x",
    "%tid.y",
    "%tid.z",
    "%ntid.x",
    "%ntid.y",
    "%ntid.z",
    "%ctaid.x",
    "%ctaid.y",
    "%ctaid.z",
    "%nctaid.x",
    "%nctaid.y",
    "%nctaid.z",
    "%laneid",
];

/// A value that a register can hold.
pub trait Word: Copy + 'static {
    const WIDE: bool = size_of::<Self>() == 8;
    fn from_word(word: u64) -> Self;
    fn to_word(self) -> u64;
}

macro_rules! words {
    ($($type:ty: |$word:ident| $from:expr, |$value:ident| $to:expr;)*) => {$(
        impl Word for $type {
            #[inline(always)]
            fn from_word($word: u64) -> Self {
                $from
            }
            #[inline(always)]
            fn to_word(self) -> u64 {
                let $value = self;
                $to
            }
        }
    )*};
}

words! {
    bool: |word| word & 1 != 0, |value| value.into();
    u16: |word| word as u16, |value| value.into();
    u32: |word| word as u32, |value| value.into();
    u64: |word| word, |value| value;
    i16: |word| word as i16, |value| value as u64;
    i32: |word| word as i32, |value| value as u64;
    i64: |word| word as i64, |value| value as u64;
    f32: |word| f32::from_bits(word as u32), |value| value.to_bits().into();
    f64: |word| f64::from_bits(word), |value| value.to_bits();
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Row([u32; LANES]);

pub struct Registers {
    rows: Vec<Row>,
    /// One bit for each lane that the present instruction applies to.
    pub active: u32,
}

impl Registers {
    pub fn new(initial: &[u32]) -> Self {
        Self { rows: initial.iter().map(|&value| Row([value; LANES])).collect(), active: !0 }
    }

    #[inline(always)]
    pub fn get<T: Word>(&self, slot: Slot) -> [T; LANES] {
        self.words(slot, T::WIDE)
    }

    #[inline(always)]
    pub fn words<T: Word>(&self, slot: Slot, wide: bool) -> [T; LANES] {
        let low = &self.rows[slot].0;
        let high = if wide { &self.rows[slot + 1].0 } else { &[0; LANES] };
        let mut values = [T::from_word(0); LANES];
        for lane in 0..LANES {
            values[lane] = T::from_word(u64::from(low[lane]) | u64::from(high[lane]) << 32);
        }
        values
    }

    /// Leaves the inactive lanes as they are.
    #[inline(always)]
    pub fn set<T: Word>(&mut self, slot: Slot, values: [T; LANES]) {
        self.set_words(slot, T::WIDE, &values);
    }

    #[inline(always)]
    pub fn set_words<T: Word>(&mut self, slot: Slot, wide: bool, values: &[T; LANES]) {
        let active = self.active;
        for half in 0..1 + usize::from(wide) {
            let row = &mut self.rows[slot + half].0;
            for lane in 0..LANES {
                let new = (values[lane].to_word() >> (32 * half)) as u32;
                let keep = u32::from(active & 1 << lane == 0).wrapping_neg();
                row[lane] = row[lane] & keep | new & !keep;
            }
        }
    }

    /// One bit for each lane in which a predicate is true.
    #[inline(always)]
    pub fn truth(&self, slot: Slot) -> u32 {
        let row = &self.rows[slot].0;
        (0..LANES).fold(0, |bits, lane| bits | (row[lane] & 1) << lane)
    }
}

/// The numbers of the set bits.
#[inline(always)]
pub fn each_lane(mut lanes: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (lanes != 0).then(|| lanes.trailing_zeros() as usize % LANES);
        lanes &= lanes.wrapping_sub(1);
        lane
    })
}

/// Runs `work`, compiled for the host's wider vectors if it has them.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        #[target_feature(enable = "avx2,fma")]
        fn wide<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has just been found to have both features.
        return unsafe { wide(work) };
    }
    work()
}

/// An instruction that touches only registers.
pub type Compute = Box<dyn Fn(&mut Registers) + Send + Sync>;

/// `d = f(a, b, c)` in every active lane. `f` also sees the junk in the others.
pub fn ternary<A: Word, B: Word, C: Word, D: Word>(
    [d, a, b, c]: [Slot; 4],
    f: impl Fn(A, B, C) -> D + Send + Sync + 'static,
) -> Compute {
    Box::new(move |registers| {
        vectorised(
            #[inline(always)]
            || {
                let (a, b, c) = (registers.get(a), registers.get(b), registers.get(c));
                let mut results = [D::from_word(0); LANES];
                for lane in 0..LANES {
                    results[lane] = f(a[lane], b[lane], c[lane]);
                }
                registers.set(d, results);
            },
        )
    })
}

pub fn binary<A: Word, B: Word, D: Word>(
    slots: [Slot; 4],
    f: impl Fn(A, B) -> D + Send + Sync + 'static,
) -> Compute {
    ternary(slots, move |a, b, _: u32| f(a, b))
}

pub fn unary<A: Word, D: Word>(
    slots: [Slot; 4],
    f: impl Fn(A) -> D + Send + Sync + 'static,
) -> Compute {
    binary(slots, move |a, _: u32| f(a))
}
