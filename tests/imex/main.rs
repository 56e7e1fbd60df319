//! Time stepping: the `imex` module, steppers written by hand, and small versions of the examples.

mod adaptive;
mod allocation;
mod by_hand;
mod capacity;
mod conservation;
mod examples;
mod failure;
mod media;
mod order;
mod problems;
