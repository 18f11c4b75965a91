//! One module a policy.
