/* The machine's limit: the same blocks of lanes with each lane's own parameters, and no checks of any kind. */
#define LANES 64
typedef double Row[LANES];

void sir(Row *restrict state, const Row *restrict p, long steps) {
    for (long step = 0; step < steps; step++)
        for (int l = 0; l < LANES; l++) {
            double S = state[0][l], I = state[1][l], cases = p[1][l] * S * I / (1 + p[2][l] * S);
            state[0][l] = p[0][l] * S * (1 - S) - cases;
            state[1][l] = (1 - p[3][l]) * I + cases;
        }
}

#define RATES(k, S, E, I, season) \
    double c##k = p[0][l] * (1 + p[1][l] * (season)) * (S) * (I), \
           s##k = (p[5][l] + p[6][l]) * (1 - (S)) - c##k - p[5][l] * ((E) + (I)), \
           e##k = c##k - (p[3][l] + p[6][l]) * (E), i##k = p[3][l] * (E) - (p[4][l] + p[6][l]) * (I)

/* `season` holds the cosine at every half step of one period. */
void seirs(Row *restrict state, const Row *restrict p, const double *restrict season, long steps, long periods, double h) {
    for (long period = 0; period < periods; period++)
        for (long step = 0; step < steps; step++)
            for (int l = 0; l < LANES; l++) {
                double s = state[0][l], e = state[1][l], i = state[2][l];
                RATES(1, s, e, i, season[2 * step]);
                RATES(2, s + h / 2 * s1, e + h / 2 * e1, i + h / 2 * i1, season[2 * step + 1]);
                RATES(3, s + h / 2 * s2, e + h / 2 * e2, i + h / 2 * i2, season[2 * step + 1]);
                RATES(4, s + h * s3, e + h * e3, i + h * i3, season[2 * step + 2]);
                state[0][l] = s + h / 6 * (s1 + 2 * s2 + 2 * s3 + s4);
                state[1][l] = e + h / 6 * (e1 + 2 * e2 + 2 * e3 + e4);
                state[2][l] = i + h / 6 * (i1 + 2 * i2 + 2 * i3 + i4);
            }
}
