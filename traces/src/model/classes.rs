//! k-means, seeded so that a trace always gives the same classes.

use rand::RngExt;
use restow_sim::random::{Stream, stream};

pub(super) type Point = [f64; 3];

const STARTS: usize = 4;
const MAX_ROUNDS: usize = 50;

/// The nearest centre, and the squared distance to it.
fn nearest(point: &Point, centres: &[Point]) -> (usize, f64) {
    let distances = centres.iter().map(|centre| (0..3).map(|axis| (point[axis] - centre[axis]).powi(2)).sum::<f64>());
    distances.enumerate().fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best })
}

/// k-means++: each further centre is drawn in proportion to the squared distance from those so far.
fn first_centres(points: &[Point], count: usize, random: &mut Stream) -> Vec<Point> {
    let mut centres = vec![points[random.random_range(0..points.len())]];
    while centres.len() < count {
        let mut left = random.random::<f64>() * points.iter().map(|point| nearest(point, &centres).1).sum::<f64>();
        let drawn = points.iter().find(|point| {
            left -= nearest(point, &centres).1;
            left < 0.0
        });
        let Some(&centre) = drawn else { break };
        centres.push(centre);
    }
    centres
}

/// The class of each point, out of at most `count`. There must be a point.
pub(super) fn classify(points: &[Point], count: usize) -> Vec<usize> {
    let mut random = stream(0, "classes");
    let attempts = (0..STARTS).map(|_| {
        let mut centres = first_centres(points, count, &mut random);
        for _ in 0..MAX_ROUNDS {
            let mut sums = vec![([0.0; 3], 0.0); centres.len()];
            for point in points {
                let (sum, members) = &mut sums[nearest(point, &centres).0];
                *sum = std::array::from_fn(|axis| sum[axis] + point[axis]);
                *members += 1.0;
            }
            let moved =
                sums.into_iter().filter(|sum| sum.1 > 0.0).map(|(sum, members)| sum.map(|sum| sum / members)).collect();
            if std::mem::replace(&mut centres, moved) == centres {
                break;
            }
        }
        (points.iter().map(|point| nearest(point, &centres).1).sum::<f64>(), centres)
    });
    let (_, centres) = attempts.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    points.iter().map(|point| nearest(point, &centres).0).collect()
}
