//! The solver through its public interface, against a naive reference.

mod accuracy;
mod arrays;
mod conductivity;
mod convergence;
mod direct;
mod failures;
mod full_multigrid;
mod fuzz;
mod galerkin;
mod history;
mod insides;
mod kernels;
mod layout;
mod media;
mod plate;
mod plates;
mod poisson;
mod ranks;
mod refusals;
mod reuse;
mod space;
mod support;
mod threads;
mod truth;
mod units;
mod zero_guess;
