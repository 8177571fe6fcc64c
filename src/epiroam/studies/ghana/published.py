"""The figures of Gibbs et al. 2023, for Vodafone Ghana's flows among 271 districts in 2021."""

# (Model, aggregation): edges, trips; and for a model RMSE, MAPE as a ratio, and the package's R2.
NETWORKS: dict[tuple[str, str], tuple[float, ...]] = {
    ("observed", "all_pairs"): (13_523, 2_331_125),
    ("observed", "sequential"): (5_805, 1_354_908),
    ("gravity_exp", "all_pairs"): (22_764, 2_639_262, 764.44, 1.72, 0.33),
    ("gravity_exp", "sequential"): (13_979, 1_503_146, 659.74, 2.33, 0.24),
    ("gravity_power", "all_pairs"): (73_170, 3_958_835, 742.73, 1.21, 0.51),
    ("gravity_power", "sequential"): (73_168, 2_137_533, 655.94, 1.80, 0.41),
    ("radiation", "all_pairs"): (16_886, 2_148_336, 1_292.40, 0.95, 0.65),
    ("radiation", "sequential"): (14_184, 1_332_434, 725.92, 0.91, 0.68),
}
MODELS = "gravity_exp", "gravity_power", "radiation"

# (Outcome, R0): the 95% interval of sequential less all pairs, for each of the models.
DIFFERENCES: dict[tuple[str, float], list[tuple[float, float]]] = {
    ("peak_day", 1.25): [(96.9, 149.0), (-13.5, 24.4), (29.0, 71.3)],
    ("peak_day", 1.5): [(99.6, 121.6), (-3.0, 6.6), (27.7, 39.9)],
    ("peak_day", 3): [(49.8, 57.8), (0.18, 0.85), (11.5, 14.0)],
    ("peak_size", 1.25): [(-95_000, -79_600), (-8_700, 10_700), (-55_600, -40_500)],
    ("peak_size", 1.5): [(-335_300, -315_100), (-4_100, 19_000), (-158_900, -141_000)],
    ("peak_size", 3): [(-1_683_000, -1_643_000), (-40_100, -35_800), (-560_400, -512_200)],
    ("length", 1.5): [(284.1, 314.5), (-7.0, 16.5), (45.7, 70.2)],
    ("length", 3): [(119.7, 124.1), (-1.1, 1.6), (17.0, 20.2)],
    ("arrival_1", 1.25): [(201.2, 227.4), (14.5, 22.2), (61.7, 79.5)],
    ("arrival_1", 1.5): [(145.0, 157.8), (8.1, 11.7), (37.4, 44.2)],
    ("arrival_1", 3): [(56.7, 61.3), (2.9, 3.5), (12.7, 14.5)],
    ("arrival_5", 1.25): [(170.0, 200.2), (-1.7, 14.9), (51.7, 74.6)],
    ("arrival_5", 1.5): [(133.1, 146.2), (0.15, 5.5), (34.1, 41.6)],
    ("arrival_5", 3): [(54.9, 59.4), (1.6, 2.2), (12.1, 14.0)],
}
LEAST_SPEARMAN = 0.86

# Accra, Kumasi and Tamale hold the paper's three urban sub-metros; then Lawra and Nkwanta South.
NAMED_ZONES = "GH0704", "GH0228", "GH0812", "GH1304", "GH1008"
