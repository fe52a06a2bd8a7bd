//! Tables in text, as people, scripts and spreadsheets write them. What is ambiguous is an error.

pub(crate) mod angles;
mod columns;
mod labels;
mod numbers;
mod rows;
pub(crate) mod shifts;
mod titles;
