//! Which passes over an array are worth the threads of the caller's pool.

/// A thread takes at least so many points.
pub const LEAST_POINTS: usize = 1 << 15;

/// Whether a pass over so many points is shared. If not, it must not touch rayon, which would start its pool.
pub fn is_shared(points: usize) -> bool {
    points >= 2 * LEAST_POINTS
}
