//! Single instructions against the semantics in NVIDIA's "Parallel Thread Execution ISA", with the
//! answers worked out from that text, and then control flow and traps.

use super::{Launch, Module};
use crate::memory::Memory;
use crate::settings::{Order, Settings};
use crate::status::{self, Result};

/// Each thread starts with its number in `%t`, the array's address in `%array` and its own
/// element's in `%own`.
fn module(body: &str) -> Result<Module> {
    Module::parse(&format!(
        ".version 6.3\n.target sm_60\n.address_size 64
        .visible .entry test(.param .u64 array) {{
            .reg .pred %p; .reg .b16 %h; .reg .b32 %t, %r, %s; .reg .b64 %array, %own, %d;
            ld.param.u64 %array, [array]; mov.u32 %t, %tid.x; mad.wide.u32 %own, %t, 8, %array;
            {body}; ret;
        }}"
    ))
}

/// Runs one block, whose threads end by storing `%d` in their elements. Those start uninitialised.
fn run(body: &str, threads: u32, settings: Settings) -> Result<Vec<u64>> {
    let module = module(&format!("{body}; st.global.b64 [%own], %d"))?;
    let (mut memory, size) = (Memory::new(0), 8 * threads as usize);
    let array = memory.allocate(size);
    let parameters = array.to_le_bytes().into();
    let launch = Launch { grid: [1; 3], block: [threads, 1, 1], shared_bytes: 0, parameters };
    launch.run(&module.kernels[0], &mut memory, &mut { settings })?;
    let (region, range) = memory.span(array, size)?;
    Ok(region.read(range)?.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect())
}

/// The bits of the destination of the last instruction.
fn result_of(code: &str) -> u64 {
    let last = code.rsplit(';').next().unwrap();
    let widen = match last.split([' ', ',']).find(|word| word.starts_with('%')) {
        Some("%p") => "selp.u64 %d, 1, 0, %p",
        Some("%h") => "cvt.u64.u16 %d, %h",
        Some("%r") => "cvt.u64.u32 %d, %r",
        _ => "",
    };
    run(&format!("{code}; {widen}"), 1, Settings::default()).unwrap()[0]
}

/// Each line is some code, `=>`, and the result in hexadecimal.
fn check(cases: &str) {
    for line in cases.lines().filter(|line| !line.trim().is_empty()) {
        let (code, expected) = line.split_once(" => ").unwrap();
        assert_eq!(format!("{:x}", result_of(code.trim())), expected, "{code}");
    }
}

fn fault_of(body: &str, threads: u32) -> status::Code {
    run(body, threads, Settings { watchdog: 1000, ..Settings::default() }).unwrap_err().code
}

#[test]
fn integers_wrap_and_keep_their_signs() {
    check(
        "add.s32 %r, 2147483647, 1 => 80000000
        add.s16 %h, -1, 2 => 1
        add.s64 %d, 4294967295, 1 => 100000000
        sub.s64 %d, 0, 1 => ffffffffffffffff
        neg.s32 %r, 1 => ffffffff
        abs.s32 %r, -5 => 5
        mul.lo.s32 %r, 65537, 65536 => 10000
        mul.hi.u32 %r, -1, -1 => fffffffe
        mul.hi.s32 %r, -1, 1 => ffffffff
        mul.hi.u64 %d, -1, -1 => fffffffffffffffe
        mul.wide.s32 %d, -2, 3 => fffffffffffffffa
        mul.wide.u32 %d, -2, 3 => 2fffffffa
        mul.wide.s16 %r, -2, 3 => fffffffa
        mad.lo.s64 %d, 4294967296, 3, 1 => 300000001
        mad.wide.s32 %d, -1, 4, 10 => 6
        div.s32 %r, -7, 2 => fffffffd
        div.u32 %r, -7, 2 => 7ffffffc
        rem.u32 %r, 7, 4 => 3
        min.s32 %r, -1, 1 => ffffffff
        min.u32 %r, -1, 1 => 1
        max.s16 %h, -1, 1 => 1",
    );
}

#[test]
fn shifts_clamp_and_fields_extend() {
    check(
        "shl.b32 %r, 1, 32 => 0
        shl.b64 %d, 1, 32 => 100000000
        shr.u32 %r, -1, 33 => 0
        shr.s32 %r, -8, 40 => ffffffff
        shr.s16 %h, -8, 1 => fffc
        shr.b32 %r, -8, 1 => 7ffffffc
        bfe.u32 %r, 0xabcd, 4, 8 => bc
        bfe.s32 %r, 0xabcd, 4, 8 => ffffffbc
        bfe.s32 %r, 0x80000000, 28, 8 => fffffff8
        bfe.s32 %r, -1, 4, 0 => 0
        clz.b32 %r, 0 => 20
        clz.b64 %r, 1 => 3f
        popc.b32 %r, 0xf1 => 5
        brev.b32 %r, 6 => 60000000
        shf.l.wrap.b32 %r, 0x80000000, 1, 33 => 3
        shf.r.wrap.b32 %r, 0, 1, 1 => 80000000
        prmt.b32 %r, 0x33229100, 0x77665544, 0x9740U => ff774400
        and.b32 %r, 12, 10 => 8
        or.b64 %d, 12, 10 => e
        xor.b16 %h, 12, 10 => 6
        not.b32 %r, 1 => fffffffe
        mov.pred %p, -1; not.pred %p, %p => 0
        mov.pred %p, 0; xor.pred %p, %p, -1 => 1",
    );
}

#[test]
fn floats_round_once_and_keep_subnormals() {
    // (1 + 2⁻¹²)² − 1 needs 2⁻²⁴, which the product alone rounds away.
    check(
        "fma.rn.f32 %r, 0f3F800800, 0f3F800800, 0fBF800000 => 3a000400
        mul.rn.f32 %r, 0f3F800800, 0f3F800800; sub.rn.f32 %r, %r, 0f3F800000 => 3a000000
        add.rn.f32 %r, 0f00000001, 0f00000001 => 2
        add.rn.f64 %d, 0d3FF0000000000000, 0d3FF0000000000000 => 4000000000000000
        div.rn.f32 %r, 0f3F800000, 0f40400000 => 3eaaaaab
        rcp.rn.f32 %r, 0f80000000 => ff800000
        sqrt.rn.f32 %r, 0f40000000 => 3fb504f3
        sqrt.approx.ftz.f32 %r, 0f40000000 => 3fb504f2
        sin.approx.f32 %r, 0f3F000000; shr.u32 %r, %r, 8 => 3ef577
        cos.approx.f32 %r, 0f3F000000; shr.u32 %r, %r, 8 => 3f60a9
        neg.f32 %r, 0f00000000 => 80000000
        abs.f32 %r, 0fBF800000 => 3f800000
        min.f32 %r, 0f7FC00000, 0f3F800000 => 3f800000
        max.f32 %r, 0fBF800000, 0f7FC00000 => bf800000
        copysign.f32 %r, 0fBF800000, 0f40000000 => c0000000",
    );
}

#[test]
fn comparisons_know_signs_and_nans() {
    check(
        "setp.lt.s32 %p, -1, 0 => 1
        setp.lt.u32 %p, -1, 0 => 0
        setp.gt.u64 %p, 4294967296, 1 => 1
        setp.eq.b64 %p, 4294967296, 0 => 0
        setp.le.s16 %p, 1, 1 => 1
        setp.eq.f32 %p, 0f80000000, 0f00000000 => 1
        setp.ne.f32 %p, 0f7FC00000, 0f00000000 => 0
        setp.neu.f32 %p, 0f7FC00000, 0f00000000 => 1
        setp.ge.f32 %p, 0f7FC00000, 0f00000000 => 0
        setp.geu.f32 %p, 0f7FC00000, 0f00000000 => 1
        setp.leu.f32 %p, 0f3F800000, 0f00000000 => 0
        setp.nan.f32 %p, 0f00000000, 0f7FC00000 => 1
        setp.num.f32 %p, 0f00000000, 0f7F800000 => 1
        mov.pred %p, 0; selp.b32 %r, 1, 2, %p => 2
        mov.pred %p, 0; mov.b32 %r, 1; @%p mov.b32 %r, 2; mov.b32 %r, %r => 1
        mov.pred %p, 0; mov.b32 %r, 1; @!%p mov.b32 %r, 2; mov.b32 %r, %r => 2",
    );
}

#[test]
fn conversions_round_saturate_and_extend() {
    check(
        "cvt.rmi.s32.f32 %r, 0fBFC00000 => fffffffe
        cvt.rzi.s32.f32 %r, 0fBFC00000 => ffffffff
        cvt.rpi.s32.f32 %r, 0f3FA00000 => 2
        cvt.rni.s32.f32 %r, 0f40200000 => 2
        cvt.rzi.s32.f32 %r, 0f7F800000 => 7fffffff
        cvt.rzi.u32.f32 %r, 0fBF800000 => 0
        cvt.rmi.s32.f32 %r, 0f7FC00000 => 0
        cvt.rmi.f32.f32 %r, 0fBF000000 => bf800000
        cvt.rn.f32.u32 %r, -1 => 4f800000
        cvt.rn.f32.s32 %r, 16777217 => 4b800000
        cvt.rn.f32.s16 %r, 65535 => bf800000
        cvt.f64.f32 %d, 0f3FC00000 => 3ff8000000000000
        cvt.rn.f32.f64 %r, 0d3FF0000010000000 => 3f800000
        cvt.s64.s32 %d, -2 => fffffffffffffffe
        cvt.u64.u32 %d, -2 => fffffffe
        cvt.u32.u64 %r, 4294967298 => 2
        mov.b32 %s, 0x180; cvt.s32.s8 %r, %s => ffffff80
        mov.b64 %d, {1, 2} => 200000001
        mov.b64 {%s, %r}, 0x200000001; mov.b32 %r, %r => 2",
    );
}

#[test]
fn memory_is_little_endian_and_loads_extend() {
    check(
        "st.b32 [%own], 0x1234ff80; ld.global.s16 %r, [%own] => ffffff80
        st.b32 [%own], 0x1234ff80; ld.global.u8 %r, [%own+2] => 34
        st.b32 [%own], -2; add.s64 %d, %own, 4; ld.s32 %d, [%d+-4] => fffffffffffffffe
        st.v2.b32 [%own], {1, 2}; ld.b64 %d, [%own] => 200000001
        st.b64 [%own], 0x200000001; ld.v2.b32 {%s, %r}, [%own]; mov.b32 %r, %r => 2
        st.b32 [%own], 5; atom.global.add.u32 %r, [%own], 2 => 5
        st.b32 [%own], 0f3F800000; red.global.add.f32 [%own], 0f3F800000; ld.b32 %r, [%own] => 40000000
        st.b32 [%own], 1; red.global.add.f32 [%own], 0f00000001; ld.b32 %r, [%own] => 0
        .local .b32 a; st.local.b32 [a], 7; mov.b64 %d, a; cvta.local.u64 %d, %d; ld.b32 %r, [%d] => 7",
    );
}

/// What each of a block's threads leaves in `%r`, which must not depend on the order.
fn across_threads(body: &str, threads: u32) -> Vec<u64> {
    let results = every_order(body, threads);
    assert!(results.iter().all(|result| *result == results[0]), "{results:?}");
    results[0].clone()
}

fn every_order(body: &str, threads: u32) -> Vec<Vec<u64>> {
    let orders = [Order::Forward, Order::Reverse, Order::Random(1)].into_iter();
    let ways = orders.flat_map(|order| [(order, false), (order, true)]);
    let settings = |(order, lanes_apart)| Settings { order, lanes_apart, ..Settings::default() };
    ways.map(|way| run(&format!("{body}; cvt.u64.u32 %d, %r"), threads, settings(way)).unwrap())
        .collect()
}

#[test]
fn shuffles_and_votes_cross_lanes() {
    let check = |code: &str, expected: fn(u64) -> u64| {
        assert_eq!(across_threads(code, 32), (0..32).map(expected).collect::<Vec<_>>(), "{code}");
    };
    check("shfl.sync.idx.b32 %r, %t, 37, 31, -1", |_| 5);
    check("shfl.sync.idx.b32 %r, %t, 1, 0x181f, -1", |lane| lane / 8 * 8 + 1);
    check("shfl.sync.bfly.b32 %r, %t, 3, 31, -1", |lane| lane ^ 3);
    check("shfl.sync.down.b32 %r, %t, 2, 31, -1", |lane| if lane < 30 { lane + 2 } else { lane });
    check("shfl.sync.up.b32 %r, %t, 2, 0, -1", |lane| if lane >= 2 { lane - 2 } else { lane });
    check("setp.lt.u32 %p, %t, 3; vote.sync.ballot.b32 %r, %p, -1", |_| 7);
}

#[test]
fn lanes_loop_apart_and_meet_again() {
    let triangle = "mov.b32 %r, 0; mov.b32 %s, %t; bra.uni TEST;
        DONE: shfl.sync.bfly.b32 %r, %r, 1, 31, -1; bra.uni END;
        AGAIN: add.s32 %r, %r, %s; add.s32 %s, %s, -1;
        TEST: setp.eq.b32 %p, %s, 0; @%p bra DONE; bra.uni AGAIN; END: mov.b32 %r, %r";
    let expected: Vec<_> = (0..40).map(|thread| (1..=thread ^ 1).sum()).collect::<Vec<u64>>();
    assert_eq!(across_threads(triangle, 40), expected);
}

#[test]
fn a_missing_barrier_shows_in_some_order() {
    // Each thread reads another's shared word; `partner` is in the same warp or the other.
    let swap = |barrier: &str, partner: u32| {
        format!(
            ".shared .align 4 .b8 words[256]; mad.wide.u32 %d, %t, 4, words; st.shared.b32 [%d], 0;
            bar.sync 0; st.shared.b32 [%d], %t; {barrier};
            xor.b32 %s, %t, {partner}; mad.wide.u32 %d, %s, 4, words; ld.shared.b32 %r, [%d]"
        )
    };
    for partner in [1, 32] {
        let expected: Vec<_> = (0..64).map(|thread| u64::from(thread ^ partner)).collect();
        assert_eq!(across_threads(&swap("bar.sync 0", partner), 64), expected);
        assert!(every_order(&swap("", partner), 64).iter().any(|result| *result != expected));
    }
}

#[test]
fn bad_accesses_and_endless_loops_trap() {
    for (body, code) in [
        ("st.global.b32 [%array+256], 0", status::ILLEGAL_ADDRESS),
        ("st.global.b32 [%array+-4], 0", status::ILLEGAL_ADDRESS),
        ("st.b32 [%d], 0", status::ILLEGAL_ADDRESS),
        ("st.b16 [%own], 0; ld.b32 %r, [%own]", status::ILLEGAL_ADDRESS),
        (".shared .b32 a; ld.shared.b32 %r, [a]", status::ILLEGAL_ADDRESS),
        ("st.b32 [%array+2], 0", status::MISALIGNED_ADDRESS),
        ("st.v2.b32 [%array+4], {0, 0}", status::MISALIGNED_ADDRESS),
        ("shfl.sync.idx.b32 %r, %t, 0, 31, 1", status::ILLEGAL_INSTRUCTION),
        (
            "setp.eq.b32 %p, %t, 0; @%p ret; shfl.sync.idx.b32 %r, %t, 0, 31, -1",
            status::ILLEGAL_INSTRUCTION,
        ),
        ("trap", status::LAUNCH_FAILED),
        ("AGAIN: bra.uni AGAIN", status::LAUNCH_TIMEOUT),
    ] {
        assert_eq!(fault_of(body, 32), code, "{body}");
    }
}

/// Two launches that write and read the array come before the one under test.
#[test]
fn a_launch_may_not_write_what_it_reads_through_the_read_only_cache() {
    let outcome = |body: &str| {
        let mut memory = Memory::new(0);
        let parameters = memory.allocate(256).to_le_bytes().to_vec();
        let launch = Launch { grid: [1; 3], block: [32, 1, 1], shared_bytes: 0, parameters };
        ["st.global.b64 [%own], 0", "ld.global.nc.b64 %d, [%own]", body]
            .iter()
            .try_for_each(|body| {
                launch
                    .run(&module(body)?.kernels[0], &mut memory, &mut Settings::default())
                    .map(drop)
            })
            .map_err(|fault| fault.code)
    };
    let load = "ld.global.nc.b32 %r, [%own]";
    assert_eq!(outcome(&format!("{load}; st.global.b32 [%own+4], 1")), Ok(()));
    for body in [
        format!("{load}; st.global.b32 [%own], 1"),
        format!("st.b16 [%own+2], 1; {load}"),
        format!("{load}; red.global.add.u32 [%array+8], 1"),
    ] {
        assert_eq!(outcome(&body), Err(status::ILLEGAL_ADDRESS), "{body}");
    }
    for body in ["ld.nc.b32 %r, [%own]", "ld.shared.nc.b32 %r, [%r]", "st.global.nc.b32 [%own], 0"]
    {
        assert!(module(body).is_err(), "{body}");
    }
}

#[test]
fn what_is_not_understood_is_refused() {
    for body in [
        "ex2.approx.f32 %r, %r",
        "add.rz.f32 %r, %r, %r",
        "add.sat.s32 %r, %r, %r",
        "add.s32 %d, %r, %r",
        "add.s32 %r, %r",
        "add.s32 %r, %r, %undeclared",
        "ld.global.cg.b32 %r, [%own]",
        "st.param.b32 [array], 0",
        "bra NOWHERE",
        "call.uni function",
    ] {
        assert_eq!(fault_of(body, 1), status::INVALID_PTX, "{body}");
    }
}
