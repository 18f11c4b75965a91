//! Logs of past outcomes, and the cut-offs that fit them.
