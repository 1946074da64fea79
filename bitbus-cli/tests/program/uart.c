/* Preloaded, it makes a pty answer as a 16550A on a board whose RTS is active low. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/serial.h>
#include <stdio.h>
#include <asm/ioctls.h>

int ioctl(int port, unsigned long request, void *argument) {
    if (request == TIOCGSERIAL) {
        *(struct serial_struct *)argument = (struct serial_struct){.type = PORT_16550A, .baud_base = 115200};
    } else if (request == TIOCGRS485) {
        struct serial_rs485 *mode = argument;
        mode->flags = SER_RS485_RTS_AFTER_SEND | SER_RS485_RX_DURING_TX;
        mode->delay_rts_after_send = 3;
    } else if (request == TIOCSRS485) {
        const struct serial_rs485 *mode = argument;
        fprintf(stderr, "flags %#x, delay %u\n", mode->flags, mode->delay_rts_after_send);
    } else {
        int (*next)(int, unsigned long, void *) = dlsym(RTLD_NEXT, "ioctl");
        return next(port, request, argument);
    }
    return 0;
}
