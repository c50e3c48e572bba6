/* stress MODEL ROUNDS SEED: opens ROUNDS mutants of a model, whose checksums are mended, and calls every function.
 * stress MODEL: calls them from four threads with the stated stack, and compares their answers. It is also C++. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "propabs.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), abort()))

static uint32_t draw(uint32_t *state, uint32_t below) {
    *state = *state * 1664525u + 1013904223u;
    return (uint32_t)((uint64_t)*state * below >> 32);
}

static uint32_t checked(const int *pairs, int count, int all, const int *probed, int num_probed) {
    uint32_t sum = 0;
    for (int i = 0; i < count; i++) {
        CHECK(pairs[i] >= 0 && pairs[i] < all);
        for (int j = 0; j < i; j++) CHECK(pairs[i] != pairs[j]);
        for (int j = 0; j < num_probed; j++) CHECK(pairs[i] != probed[j]);
        sum = sum * 31 + (uint32_t)pairs[i];
    }
    return sum;
}

/* One user's search and route. It returns a digest of the answers. */
static uint32_t use(const propabs_model *model, uint32_t state) {
    propabs_info info;
    propabs_verdict verdict;
    propabs_tracker tracker;
    CHECK(!propabs_describe(model, &info));
    const int all = info.tx_beams * info.rx_beams, k = all < 3 ? 1 : 3;
    int *pairs = (int *)malloc(sizeof(int) * (size_t)all), probed[24], count;
    double *chances = (double *)malloc(sizeof(double) * (size_t)all);
    float position[3], angles[3], power_db[24], predicted;
    uint32_t sum = 0;
    for (int i = 0; i < 3; i++) position[i] = (float)draw(&state, 200) - 50, angles[i] = (float)draw(&state, 720) - 360;
    if (!draw(&state, 8)) position[0] *= 1e6f;
    const float *pose = draw(&state, 8) ? angles : NULL;
    for (int i = 0; i < 24; i++) power_db[i] = draw(&state, 8) ? (float)draw(&state, 160) - 140 : -INFINITY;
    memset(&tracker, 0, sizeof tracker);
    for (int n = 0, more = 1; n + more <= all && n + more <= 24; n += more, more *= 4) {
        CHECK(!propabs_next_beams(model, position, pose, probed, power_db, n, more, probed + n));
        sum += checked(probed + n, more, all, probed, n);
        CHECK(!propabs_assess(model, position, pose, probed, power_db, n + more, &verdict));
        CHECK(!propabs_chances(model, position, pose, probed, power_db, n, chances));
        CHECK(!propabs_predict_power(model, position, pose, probed, power_db, n, probed[n], 0.1, &predicted) == !!info.uses_readings);
        CHECK(!propabs_track_observe(model, &tracker, position, pose, probed, power_db, n + more));
        CHECK(!propabs_track_suggest(model, &tracker, position, pose, k, pairs));
        sum += checked(pairs, k, all, NULL, 0) + (uint32_t)verdict.may_stop;
    }
    if (!propabs_guaranteed_list(model, position, pose, pairs, &count)) sum += checked(pairs, count, all, NULL, 0);
    propabs_from_degrees(model, 48, 11, 0, position);
    for (size_t i = 0; i < sizeof tracker; i++) if (!draw(&state, 500)) ((unsigned char *)&tracker)[i] = (unsigned char)state;
    if (!propabs_track_suggest(model, &tracker, angles, pose, k, pairs)) checked(pairs, k, all, NULL, 0);
    propabs_track_observe(model, &tracker, angles, pose, probed, power_db, 1);
    free(pairs), free(chances);
    return sum;
}

static void *work(void *model) {
    uintptr_t sum = 0;
    for (uint32_t user = 0; user < 20; user++) sum += use((const propabs_model *)model, user * 7919);
    return (void *)sum;
}

static void in_threads(const propabs_model *model) {
    pthread_attr_t stack;
    pthread_t threads[4];
    CHECK(!pthread_attr_init(&stack) && !pthread_attr_setstacksize(&stack, PROPABS_STACK_BYTES));
    CHECK(!pthread_attr_setguardsize(&stack, 1 << 20));
    for (int i = 0; i < 4; i++) CHECK(!pthread_create(&threads[i], &stack, work, (void *)model));
    void *alone = work((void *)model), *own;
    for (int i = 0; i < 4; i++) CHECK(!pthread_join(threads[i], &own) && own == alone);
}

static void mend(unsigned char *bytes, size_t size) {
    uint32_t table[256], crc = 0xFFFFFFFFu, *words = (uint32_t *)(void *)bytes;
    for (uint32_t i = 0; i < 256; i++) {
        table[i] = i;
        for (int bit = 0; bit < 8; bit++) table[i] = (table[i] >> 1) ^ (table[i] & 1 ? 0xEDB88320u : 0);
    }
    words[4] = (uint32_t)size;
    for (size_t i = 16; i < size; i++) crc = (crc >> 8) ^ table[(crc ^ bytes[i]) & 255];
    words[3] = ~crc;
}

static int fuzz(const unsigned char *original, size_t whole, int rounds, uint32_t state) {
    const uint32_t odd[] = {0, 1, 2, 8, 33, 4096, 65535, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF, 0x7F800000, 0xFF800000,
                            0x7FF00000, 0x7FF80000, 0x7F7FFFFF, 0xBF800000};
    int opened = 0;
    while (rounds--) {
        const size_t size = draw(&state, 10) ? whole : 24 + draw(&state, (uint32_t)whole - 24);
        uint32_t *words = (uint32_t *)memcpy(malloc(size), original, size); /* exact, so that any overrun shows */
        const uint32_t reaches[] = {54, 200, (uint32_t)size / 4}, kind = draw(&state, 3); /* counts, header, all */
        for (uint32_t changes = 1 + draw(&state, kind < 2 ? 3 : 40); changes; changes--) {
            uint32_t *word = words + draw(&state, reaches[kind] < size / 4 ? reaches[kind] : (uint32_t)size / 4);
            const uint32_t how = draw(&state, 3);
            *word = how == 0 ? odd[draw(&state, 16)] : how == 1 ? *word + draw(&state, 17) - 8 : *word ^ 1u << draw(&state, 32);
        }
        mend((unsigned char *)words, size);
        const propabs_model *model = propabs_open(words, size);
        if (model) use(model, state), opened++;
        free(words);
    }
    return opened;
}

int main(int argc, char **argv) {
    static double bytes[1 << 20];
    FILE *file = fopen(argv[1], "rb");
    const size_t size = fread(bytes, 1, sizeof bytes, file);
    fclose(file);
    CHECK(propabs_open(bytes, size));
    if (argc == 2) in_threads(propabs_open(bytes, size));
    else printf("%d\n", fuzz((const unsigned char *)bytes, size, atoi(argv[2]), (uint32_t)atoi(argv[3])));
    return 0;
}
