//! The draws of one case, which its number alone decides.

pub struct Dice {
    state: u64,
    /// What has been drawn, for the message of a failure.
    pub log: String,
}

impl Dice {
    pub fn new(case: u64) -> Self {
        Self { state: case, log: String::new() }
    }

    /// By Steele, Lea and Flood's SplitMix.
    pub fn seed(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = [(30, 0xbf58_476d_1ce4_e5b9), (27, 0x94d0_49bb_1331_11eb), (31, 1)];
        mixed.into_iter().fold(self.state, |bits, (shift, factor)| (bits ^ bits >> shift).wrapping_mul(factor))
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * (self.seed() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn count(&mut self, low: usize, high: usize) -> usize {
        self.between(low as f64, high as f64 + 1.0) as usize
    }

    pub fn pick<T: Copy + std::fmt::Debug>(&mut self, name: &str, choices: &[T]) -> T {
        let choice = choices[self.count(0, choices.len() - 1)];
        self.log += &format!(" {name} {choice:?},");
        choice
    }
}
