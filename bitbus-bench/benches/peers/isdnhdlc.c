/* Drives libosmocore's HDLC codec for the benchmark. It is a program of its own, so that nothing
 * of that library is linked into bitbus.
 *
 *     isdnhdlc encode|decode INPUT OUTPUT
 *
 * Frames are 54 bytes each, without FCS. Prints the seconds of the quickest of several passes. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include <osmocom/core/isdnhdlc.h>

enum { FRAME = 54, PASSES = 7, MOST = 8 << 20 };

static uint8_t input[MOST], output[2 * MOST];

static int encode(int length)
{
    struct osmo_isdnhdlc_vars state;
    int written = 0;
    osmo_isdnhdlc_out_init(&state, 0);
    for (int start = 0; start + FRAME <= length; start += FRAME) {
        int used = 0;
        /* It fills the room that it is given with flags, so it gets little more than it needs. */
        for (int done = 0, room = FRAME; done < FRAME; done += used, room = 1)
            written += osmo_isdnhdlc_encode(&state, input + start + done, FRAME - done, &used, output + written, room);
        written += osmo_isdnhdlc_encode(&state, input, 0, &used, output + written, 6);
    }
    return written;
}

static int decode(int length)
{
    struct osmo_isdnhdlc_vars state;
    int written = 0;
    osmo_isdnhdlc_rcv_init(&state, 0);
    for (int done = 0, used = 0; done < length; done += used) {
        int found = osmo_isdnhdlc_decode(&state, input + done, length - done, &used, output + written, 2 * FRAME);
        if (found > 0)
            written += found;
    }
    return written;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(int count, char **arguments)
{
    FILE *file = count == 4 ? fopen(arguments[2], "rb") : NULL;
    if (!file)
        return 2;
    int length = (int)fread(input, 1, MOST, file), written = 0;
    fclose(file);

    double quickest = 1e9;
    for (int pass = 0; pass < PASSES; pass++) {
        double start = now();
        written = strcmp(arguments[1], "encode") == 0 ? encode(length) : decode(length);
        double took = now() - start;
        quickest = took < quickest ? took : quickest;
    }
    printf("%.9f\n", quickest);

    file = fopen(arguments[3], "wb");
    if (!file)
        return 1;
    fwrite(output, 1, (size_t)written, file);
    return fclose(file) != 0;
}
