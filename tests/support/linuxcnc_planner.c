/* Runs straight moves through LinuxCNC's own trajectory planner, tpmod.so. Its settings are
   the defaults, but for the ramp frequency that our programs ask for.

   Arguments: each axis's speed in mm/s and acceleration in mm/s², 1 to blend (G64) or 0 (G61), and the
   blending tolerance in mm. Input: the start as "x y", and then "x y feed dwell" in mm, mm/s and s.
   Output: the position "x y" after each servo period. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "rtapi.h"
#include "motion.h"
#include "motion_types.h"
#include "tp.h"

#define PERIOD 1e-3

static double speed, acceleration;
static TP_STRUCT planner;
static emcmot_status_t status = {.net_feed_scale = 1, .feed_scale = 1};
static emcmot_config_t config = {
    .arcBlendEnable = 1, .arcBlendOptDepth = 50, .arcBlendGapCycles = 4,
    .arcBlendRampFreq = 1000, .arcBlendTangentKinkRatio = 0.1, .maxFeedScale = 1,
};

/* What the module expects of its host. */
int hal_init(const char *name) { return 1; }
int hal_ready(int id) { return 0; }
int hal_exit(int id) { return 0; }
void rtapi_print(const char *format, ...) {}
void rtapi_print_msg(msg_level_t level, const char *format, ...) {}
static double speed_of(int axis) { return speed; }
static double acceleration_of(int axis) { return acceleration; }

static void cycle(void) {
    EmcPose at;
    tpRunCycle(&planner, PERIOD * 1e9);
    tpGetPos(&planner, &at);
    printf("%.6f %.6f\n", at.tran.x, at.tran.y);
}

static void finish(void) {
    while (!tpIsDone(&planner)) cycle();
}

int main(int count, char **arguments) {
    EmcPose here = {0}, there = {0};
    double feed, dwell;
    if (count != 5 || scanf("%lf %lf", &here.tran.x, &here.tran.y) != 2) return 1;
    speed = atof(arguments[1]), acceleration = atof(arguments[2]);
    tpMotFunctions(NULL, NULL, NULL, NULL, speed_of, acceleration_of);
    tpMotData(&status, &config);
    tpCreate(&planner, DEFAULT_TC_QUEUE_SIZE, 1);
    tpSetCycleTime(&planner, PERIOD);
    tpSetVmax(&planner, 1e9, 1e9), tpSetVlimit(&planner, 1e9), tpSetAmax(&planner, 1e9);
    tpSetPos(&planner, &here);
    tpSetTermCond(&planner, atoi(arguments[3]) ? TC_TERM_COND_PARABOLIC : TC_TERM_COND_EXACT, atof(arguments[4]));
    for (; scanf("%lf %lf %lf %lf", &there.tran.x, &there.tran.y, &feed, &dwell) == 4; here = there) {
        if (dwell > 0) {
            finish();
            for (long left = lround(dwell / PERIOD); left > 0; left--) cycle();
            continue;
        }
        /* The limits are those of each axis, so a diagonal has more. */
        double x = fabs(there.tran.x - here.tran.x), y = fabs(there.tran.y - here.tran.y);
        double more = hypot(x, y) / fmax(x, y);
        while (tcqFull(&planner.queue)) cycle();
        if (tpAddLine(&planner, there, EMC_MOTION_TYPE_FEED, fmin(feed, more * speed), more * speed,
                      more * acceleration, FS_ENABLED, 0, -1, (struct state_tag_t){0}) < 0) return 2;
    }
    finish();
}
