//! The driver's documented behaviour.

use crate::driver::{Driver, Handle, Object};
use crate::ptx::Launch;
use crate::settings::{Order, Settings};
use crate::status::{self, Code, Result};

const DOUBLE: &str = ".version 6.3\n.target sm_60\n.address_size 64
    .visible .entry double(.param .u64 at) {
        .reg .b32 %r; .reg .b64 %d;
        ld.param.u64 %d, [at]; ld.b32 %r, [%d]; shl.b32 %r, %r, 1; st.b32 [%d], %r; ret;
    }";

fn code<T>(outcome: Result<T>) -> Code {
    outcome.map_or_else(|fault| fault.code, |_| 0)
}

fn started(settings: Settings) -> Driver {
    let mut driver = Driver::new(settings);
    driver.start(0).unwrap();
    let context = driver.retain(0).unwrap();
    driver.set_current(context).unwrap();
    driver
}

fn doubling(driver: &mut Driver) -> Handle {
    let module = driver.load_module(DOUBLE).unwrap();
    driver.function(module, "double").unwrap()
}

fn one_thread(address: u64) -> Launch {
    Launch {
        grid: [1; 3],
        block: [1; 3],
        shared_bytes: 0,
        parameters: address.to_le_bytes().into(),
    }
}

#[test]
fn calls_need_a_started_driver_and_a_current_context() {
    assert_eq!(
        code(Driver::new(Settings { memory: vec![], ..Settings::default() }).start(0)),
        status::NO_DEVICE
    );
    assert_eq!(code(Driver::new(Settings::default()).allocate(4)), status::NOT_INITIALIZED);
    let mut driver = started(Settings { memory: vec![8, 8], ..Settings::default() });
    assert_eq!(code(driver.retain(2)), status::INVALID_DEVICE);
    let elsewhere = std::thread::scope(|scope| scope.spawn(|| code(driver.allocate(4))).join());
    assert_eq!(elsewhere.unwrap(), status::INVALID_CONTEXT);

    let (stream, second) = (driver.create_stream().unwrap(), driver.retain(1).unwrap());
    driver.set_current(second).unwrap();
    assert_eq!(code(driver.synchronise_stream(stream)), status::INVALID_HANDLE);
    driver.release(1).unwrap();
    assert_eq!(code(driver.allocate(4)), status::INVALID_CONTEXT);
}

#[test]
fn memory_runs_out_and_leaks_are_reported() {
    let mut driver = started(Settings { memory: vec![100], ..Settings::default() });
    let first = driver.allocate(60).unwrap();
    assert_eq!(code(driver.allocate(41)), status::OUT_OF_MEMORY);
    driver.allocate(40).unwrap();
    driver.free(first).unwrap();
    assert_eq!(code(driver.free(first)), status::INVALID_VALUE);
    driver.close_report();
    let counts =
        ["peak_bytes", "leaked_bytes", "leaked_handles"].map(|name| driver.report.get(name));
    assert_eq!(counts, [100, 40, 1]);
}

#[test]
fn modules_need_a_new_enough_driver_and_device() {
    let load = |settings| code(started(settings).load_module(DOUBLE));
    assert_eq!(
        load(Settings { driver: 9020, ..Settings::default() }),
        status::UNSUPPORTED_PTX_VERSION
    );
    assert_eq!(load(Settings { driver: 10000, ..Settings::default() }), 0);
    assert_eq!(load(Settings { capability: 52, ..Settings::default() }), status::INVALID_PTX);
}

#[test]
fn launches_keep_to_the_limits() {
    let mut driver = started(Settings::default());
    let (function, stream) = (doubling(&mut driver), driver.create_stream().unwrap());
    for launch in [
        Launch { grid: [0, 1, 1], ..one_thread(0) },
        Launch { grid: [1, 65536, 1], ..one_thread(0) },
        Launch { block: [64, 17, 1], ..one_thread(0) },
        Launch { block: [1, 1, 65], ..one_thread(0) },
        Launch { shared_bytes: 49153, ..one_thread(0) },
    ] {
        assert_eq!(code(driver.launch(function, launch, stream)), status::INVALID_VALUE);
    }
}

#[test]
fn a_fault_shows_at_the_next_wait_and_stays() {
    let mut driver = started(Settings::default());
    let (function, stream) = (doubling(&mut driver), driver.create_stream().unwrap());
    driver.launch(function, one_thread(0), stream).unwrap();
    assert_eq!(code(driver.synchronise_stream(stream)), status::ILLEGAL_ADDRESS);
    assert_eq!(code(driver.allocate(4)), status::ILLEGAL_ADDRESS);
}

/// Uploads 21 on one stream and doubles it on another. Gives the result and the bytes overlapped.
fn upload_then_double(order: Order, with_event: bool) -> (u32, u64) {
    let mut driver = started(Settings { order, ..Settings::default() });
    let (function, address) = (doubling(&mut driver), driver.allocate(4).unwrap());
    let [copying, computing] = [(); 2].map(|()| driver.create_stream().unwrap());
    driver.fill(address, 0, 4, computing).and_then(|()| driver.synchronise_context()).unwrap();

    let mut number = 21_u32;
    let host = (&raw mut number).cast::<u8>();
    driver.pin(host as usize, 4).unwrap();
    // SAFETY: `number` outlives the wait below.
    unsafe { driver.upload(address, host, 4, copying) }.unwrap();
    if with_event {
        let event = driver.create(Object::Event(Default::default())).unwrap();
        driver
            .record(event, copying)
            .and_then(|()| driver.wait_for_event(computing, event))
            .unwrap();
    }
    driver.launch(function, one_thread(address), computing).unwrap();
    // SAFETY: likewise.
    unsafe { driver.download(host, address, 4, computing) }.unwrap();
    assert_eq!(number, 21, "nothing runs before the host waits");
    driver.synchronise_stream(computing).unwrap();
    driver.close_report();
    (number, driver.report.get("overlapped_bytes"))
}

#[test]
fn only_events_order_two_streams() {
    assert_eq!(upload_then_double(Order::Forward, false), (42, 4));
    assert_eq!(upload_then_double(Order::Reverse, false), (0, 4));
    for order in [Order::Forward, Order::Reverse, Order::Random(3)] {
        assert_eq!(upload_then_double(order, true), (42, 0));
    }
}
