//! How distance slows a transfer and makes its rate less sure, after Krauß's measurements between EC2's regions.

/// Kilometres, and the standard deviation of the rate as a share of it.
const SCATTER: [(f64, f64); 5] = [(0.0, 0.05), (3600.0, 0.134), (8000.0, 0.145), (11_300.0, 0.173), (13_900.0, 0.197)];

/// Beyond this a route is taken to go under the sea, where it loses half as much.
const OVERLAND_KM: f64 = 4000.0;

/// Linear between the measurements, and level after the last.
pub(super) fn scatter_at(km: f64) -> f64 {
    let between = SCATTER.windows(2).find(|pair| km <= pair[1].0);
    between
        .map_or(SCATTER[4].1, |pair| pair[0].1 + (pair[1].1 - pair[0].1) * (km - pair[0].0) / (pair[1].0 - pair[0].0))
}

pub(super) fn share_left_at(km: f64, loss_per_1000_km: f64) -> f64 {
    let weighted_km = km.min(OVERLAND_KM) + 0.5 * (km - OVERLAND_KM).max(0.0);
    (1.0 - loss_per_1000_km * weighted_km / 1000.0).max(0.01)
}
