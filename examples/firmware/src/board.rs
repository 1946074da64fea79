//! All that is particular to the micro:bit. Rewrite this file for another board.

use nrf51_hal::gpio::{Level, Output, Pin, PushPull, p0};
use nrf51_hal::pac::{Peripherals, TIMER0, UART0};
use nrf51_hal::timer::{Periodic, Timer};
use nrf51_hal::uart::{Baudrate, Parity, Pins, Uart};

pub type OutputLine = Pin<Output<PushPull>>;

pub struct Board {
    /// The UART, and the pin that enables the RS-485 driver.
    pub line: (Uart<UART0>, OutputLine),
    pub relay: OutputLine,
    pub uptime: Uptime,
}

impl Board {
    pub fn take() -> Option<Self> {
        let chip = Peripherals::take()?;
        let pins = p0::Parts::new(chip.GPIO);

        // The HAL primes the UART with a byte before it starts it, which QEMU would ignore.
        chip.UART0
            .enable
            .write(|register| register.enable().enabled());
        // SAFETY: 1 is the documented value that triggers a task. The register has no named fields.
        chip.UART0
            .tasks_starttx
            .write(|register| unsafe { register.bits(1) });
        let serial = Pins {
            txd: pins.p0_24.into_push_pull_output(Level::High).degrade(),
            rxd: pins.p0_25.into_floating_input().degrade(),
            cts: None,
            rts: None,
        };
        let uart = Uart::new(chip.UART0, serial, Parity::EXCLUDED, Baudrate::BAUD115200);
        let driver_enable = pins.p0_02.into_push_pull_output(Level::Low).degrade();

        let mut timer = Timer::periodic(chip.TIMER0);
        timer.start(u32::MAX);

        Some(Self {
            line: (uart, driver_enable),
            relay: pins.p0_03.into_push_pull_output(Level::Low).degrade(),
            uptime: Uptime { timer, micros: 0 },
        })
    }
}

/// The timer's 32 bits of microseconds wrap every 71 minutes, and this does not.
pub struct Uptime {
    timer: Timer<TIMER0, Periodic>,
    micros: u64,
}

impl Uptime {
    pub fn micros(&mut self) -> u64 {
        let since_last_call = self.timer.read().wrapping_sub(self.micros as u32);
        self.micros += u64::from(since_last_call);
        self.micros
    }
}

/// A restart switches every output off.
#[panic_handler]
fn restart(_: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::peripheral::SCB::sys_reset()
}
