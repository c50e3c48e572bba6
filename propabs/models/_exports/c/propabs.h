/* propabs: beam selection from a position, a pose and what probes have read. The model is data: model.bin.
 *
 * C99, with the maths library alone. Nothing is allocated and there is no global state, so any number of threads may
 * share one model. No call needs more than PROPABS_STACK_BYTES of stack.
 *
 *   pair             tx_beam * rx_beams + rx_beam. With several cells, their transmit beams follow each other.
 *   position         x, y, z [m], as in the training data. A model that does not use z still wants a number.
 *   orientation_deg  The handset's yaw, pitch and roll, or NULL.
 *   probed           num_probed different pairs; NULL if there are none.
 *   power_db         What they read: 10 log10 of the training data's unit. -INFINITY: not reported, so the weakest.
 */
#ifndef PROPABS_H
#define PROPABS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PROPABS_FORMAT 1 /* of model.bin */
#define PROPABS_MAX_PAIRS 4096
#define PROPABS_STACK_BYTES (256 * 1024)

/* What the functions return. After an error, their outputs are as they were. */
enum {
    PROPABS_OK = 0,
    PROPABS_BAD_ARGUMENT = -1, /* NULL, NaN, a pair that is out of range or repeated, too large a k */
    PROPABS_NOT_IN_MODEL = -2  /* it was fitted without what this call needs: powers, degrees or a risk */
};

typedef struct propabs_model propabs_model;

typedef struct {
    int tx_beams, rx_beams, cells;
    int uses_degrees, uses_height, uses_pose, uses_readings;
} propabs_info;

typedef struct {
    int may_stop;    /* the strongest reading keeps the promise of fit --risk; without one, only after every pair */
    int unexplained; /* 1 user in 100 reads like this by chance; if many do, the model is stale */
    double doubt;    /* falls with the chance that stopping now would lose too much */
} propabs_verdict;

/* One moving user. Set all its bytes to 0 to start; the members are the library's. */
typedef struct {
    uint32_t model;
    int32_t steps, count, pair[64], age[64];
    float level_db[64], peak_db[64], best_db[5], floor_db, gain_db, on_fan, belief[768];
} propabs_tracker;

/* The model in these bytes, which must stay in place and be aligned to 8, as malloc's are. NULL if they are damaged,
 * or of another format. This reads them all, so call it once. */
const propabs_model *propabs_open(const void *bytes, size_t size);

int propabs_describe(const propabs_model *model, propabs_info *info);

/* A position for a model that was fitted on latitudes and longitudes. */
int propabs_from_degrees(const propabs_model *model, double lat, double lon, float z, float position[3]);

/* The k pairs to probe next, none of them probed already. Without readings, that is the head of the list. */
int propabs_next_beams(const propabs_model *model, const float position[3], const float *orientation_deg,
                       const int *probed, const float *power_db, int num_probed, int k, int *pairs);

/* Whether a search, one probe at a time, may end with these readings. */
int propabs_assess(const propabs_model *model, const float position[3], const float *orientation_deg,
                   const int *probed, const float *power_db, int num_probed, propabs_verdict *verdict);

/* The first k pairs of the list and, unless worth is NULL, what each adds to those before it. */
int propabs_list(const propabs_model *model, const float position[3], const float *orientation_deg, int k, int *pairs,
                 double *worth);

/* As much of the list as keeps the promise of fit --risk. pairs needs room for all the model's pairs. */
int propabs_guaranteed_list(const propabs_model *model, const float position[3], const float *orientation_deg,
                            int *pairs, int *count);

/* For each pair, the chance that it is the best. */
int propabs_chances(const propabs_model *model, const float position[3], const float *orientation_deg,
                    const int *probed, const float *power_db, int num_probed, double *chances);

/* What a pair would read [dB]: the median for a quantile of 0.5, and an 80% interval from 0.1 to 0.9. */
int propabs_predict_power(const propabs_model *model, const float position[3], const float *orientation_deg,
                          const int *probed, const float *power_db, int num_probed, int pair, double quantile,
                          float *predicted_db);

/* In each step of a route: suggest k pairs, probe them, and observe what they read. */
int propabs_track_suggest(const propabs_model *model, const propabs_tracker *tracker, const float position[3],
                          const float *orientation_deg, int k, int *pairs);
int propabs_track_observe(const propabs_model *model, propabs_tracker *tracker, const float position[3],
                          const float *orientation_deg, const int *probed, const float *power_db, int num_probed);

#ifdef __cplusplus
}
#endif
#endif
