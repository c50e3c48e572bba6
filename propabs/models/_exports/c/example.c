/* One user's search. It names a pair to probe; type what that reads, in dB.
 *
 *   cc -std=c99 -O3 example.c propabs.c -lm -o example
 *   ./example model.bin X Y Z [YAW PITCH ROLL]          (for a model of degrees: LAT LON Z)
 */
#include <stdio.h>
#include <stdlib.h>

#include "propabs.h"

enum { MOST_PROBES = 8 };

/* The bytes must live as long as the model. */
static const propabs_model *load(const char *path, void **bytes) {
    FILE *file = fopen(path, "rb");
    if (!file) return NULL;
    const long size = fseek(file, 0, SEEK_END) ? 0 : ftell(file);
    rewind(file);
    *bytes = size > 0 ? malloc((size_t)size) : NULL;
    const size_t read = *bytes ? fread(*bytes, 1, (size_t)size, file) : 0;
    fclose(file);
    return propabs_open(*bytes, read);
}

static int search(const propabs_model *model, const float position[3], const float *pose) {
    int probed[MOST_PROBES], best = 0, count = 0;
    float power_db[MOST_PROBES];
    propabs_verdict verdict = {0, 0, 0};
    while (count < MOST_PROBES && !verdict.may_stop) {
        if (propabs_next_beams(model, position, pose, probed, power_db, count, 1, &probed[count])) return 1;
        printf("probe pair %d\n", probed[count]);
        fflush(stdout);
        if (scanf("%f", &power_db[count]) != 1) break;
        if (power_db[count] > power_db[best]) best = count;
        if (propabs_assess(model, position, pose, probed, power_db, ++count, &verdict)) return 1;
    }
    if (count) printf("serve pair %d%s\n", probed[best], verdict.unexplained ? ", but the readings are unexplained" : "");
    return 0;
}

int main(int argc, char **argv) {
    void *bytes = NULL;
    double numbers[6] = {0};
    float position[3], pose[3];
    int is_bad = argc != 5 && argc != 8;
    for (int i = 2; i < argc && !is_bad; i++) is_bad = sscanf(argv[i], "%lf", &numbers[i - 2]) != 1;
    if (is_bad) return fprintf(stderr, "usage: %s model.bin X Y Z [YAW PITCH ROLL]\n", argv[0]), 2;
    for (int i = 0; i < 3; i++) position[i] = (float)numbers[i], pose[i] = (float)numbers[3 + i];

    const propabs_model *model = load(argv[1], &bytes);
    propabs_info info;
    is_bad = propabs_describe(model, &info) ||
             (info.uses_degrees && propabs_from_degrees(model, numbers[0], numbers[1], position[2], position)) ||
             search(model, position, argc == 8 ? pose : NULL);
    if (is_bad) fprintf(stderr, model ? "A number is impossible.\n" : "The model is missing or damaged.\n");
    free(bytes);
    return is_bad;
}
