/* Times each call of propabs_next_beams: next_probe model.bin users.bin. It prints the times [s].
 * A user is 16 floats: its position, its pose (NaN for none), the number of probes, and 4 pairs and 4 powers. */
#define _POSIX_C_SOURCE 199309L
#include <math.h>
#include <stdio.h>
#include <time.h>

#include "propabs.h"

static double bytes[1 << 20];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

int main(int argc, char **argv) {
    static float users[1 << 14][16];
    static double times[1 << 14];
    if (argc != 3) return 2;
    const propabs_model *model = propabs_open(bytes, fread(bytes, 1, sizeof bytes, fopen(argv[1], "rb")));
    const size_t count = fread(users, sizeof users[0], 1 << 14, fopen(argv[2], "rb"));
    for (size_t i = 0; i < count; i++) {
        const float *user = users[i];
        int probed[4], next;
        for (int j = 0; j < 4; j++) probed[j] = (int)user[7 + j];
        const double start = now();
        if (propabs_next_beams(model, user, isnan(user[3]) ? NULL : user + 3, probed, user + 11, (int)user[6], 1, &next))
            return 1;
        times[i] = now() - start;
    }
    for (size_t i = 0; i < count; i++) printf("%g\n", times[i]);
    return 0;
}
