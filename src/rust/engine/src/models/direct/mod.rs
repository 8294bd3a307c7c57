//! What direct estimates need before a normal model can take them as they are: variances that
//! do not follow their own errors, and room for areas that are unlike the rest.

mod pilot;
pub mod skewed;
pub mod unusual;
pub mod variances;
