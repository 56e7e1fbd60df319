//! Explicit matrices, with the textbook operations.

use ndarray::Array1;

/// The columns and entries of each row, sorted.
#[derive(Clone, Debug)]
pub struct Matrix {
    pub rows: Vec<Vec<(usize, f64)>>,
}

impl Matrix {
    /// Entries in the same place add up.
    pub fn from_fn(len: usize, row: impl Fn(usize) -> Vec<(usize, f64)>) -> Self {
        let merged = |mut entries: Vec<(usize, f64)>| {
            entries.sort_by_key(|entry| entry.0);
            let runs = entries.chunk_by(|a, b| a.0 == b.0);
            runs.map(|run| (run[0].0, run.iter().map(|entry| entry.1).sum())).collect()
        };
        Self { rows: (0..len).map(row).map(merged).collect() }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn times(&self, x: &Array1<f64>) -> Array1<f64> {
        self.rows.iter().map(|row| row.iter().map(|&(column, entry)| entry * x[column]).sum()).collect()
    }

    pub fn product(&self, other: &Self) -> Self {
        let scaled = |&(k, factor): &(usize, f64)| other.rows[k].iter().map(move |&(j, entry)| (j, factor * entry));
        Self::from_fn(self.len(), |i| self.rows[i].iter().flat_map(scaled).collect())
    }

    /// `self + factor other`.
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        let scaled = |i: usize| other.rows[i].iter().map(|&(j, entry)| (j, factor * entry));
        Self::from_fn(self.len(), |i| self.rows[i].iter().copied().chain(scaled(i)).collect())
    }

    pub fn transposed(&self, columns: usize) -> Self {
        let mut rows = vec![Vec::new(); columns];
        for (i, row) in self.rows.iter().enumerate() {
            row.iter().for_each(|&(j, entry)| rows[j].push((i, entry)));
        }
        Self { rows }
    }

    pub fn diagonal(&self) -> Array1<f64> {
        (0..self.len()).map(|i| self.rows[i].iter().find(|entry| entry.0 == i).map_or(0.0, |entry| entry.1)).collect()
    }

    pub fn absolute_row_sums(&self) -> Array1<f64> {
        self.rows.iter().map(|row| row.iter().map(|entry| entry.1.abs()).sum()).collect()
    }

    /// Solves by Cholesky's method, with each row of the factor stored from its first entry to the diagonal.
    pub fn solve(&self, b: &Array1<f64>) -> Array1<f64> {
        let first: Vec<usize> = self.rows.iter().map(|row| row[0].0).collect();
        let mut factor: Vec<Array1<f64>> = Vec::new();
        for i in 0..self.len() {
            let mut row = vec![0.0; i + 1 - first[i]];
            self.rows[i].iter().filter(|entry| entry.0 <= i).for_each(|&(j, entry)| row[j - first[i]] = entry);
            for j in first[i]..=i {
                let (from, other) = (first[i].max(first[j]), factor.get(j).map_or(&row[..], |r| r.as_slice().unwrap()));
                let pairs = row[from - first[i]..j - first[i]].iter().zip(&other[from - first[j]..]);
                let rest = row[j - first[i]] - pairs.map(|(a, b)| a * b).sum::<f64>();
                row[j - first[i]] = if j == i { rest.sqrt() } else { rest / other[j - first[j]] };
            }
            factor.push(row.into());
        }
        let mut x = b.clone();
        for (i, row) in factor.iter().enumerate() {
            x[i] = (x[i] - (first[i]..i).map(|j| row[j - first[i]] * x[j]).sum::<f64>()) / row[i - first[i]];
        }
        for (i, row) in factor.iter().enumerate().rev() {
            x[i] /= row[i - first[i]];
            (first[i]..i).for_each(|j| x[j] -= row[j - first[i]] * x[i]);
        }
        x
    }
}
