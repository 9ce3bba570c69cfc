/* The same work by emlearn: the probabilities and the log density of each record. */
#include "board.h"
#include "peer.h"

static float record[COLUMNS], scores[CLASSES], probabilities[CLASSES], density;

int main(void) {
    for (uint32_t i = 0; i < input_count; i++) {
        for (uint32_t j = 0; j < COLUMNS; j++)
            record[j] = input_records[i * COLUMNS + j];
        const uint32_t before = BOARD_TICKS;
        if (peer_predict_proba(record, COLUMNS, scores, &density, probabilities))
            return 1;
        board_report_ticks('s', before);
        board_report('p', probabilities, sizeof probabilities);
    }
    return 0;
}
