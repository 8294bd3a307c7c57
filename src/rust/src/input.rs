//! Reads R lists as the engine's types, borrowing numbers without a copy.

use extendr_api::prelude::*;
use saefuse_engine::diagnostics::summary::Interval;
use saefuse_engine::family::{Family, Transform};
use saefuse_engine::math::known::Known;
use saefuse_engine::prediction::effects::Rows;
use saefuse_engine::prediction::range::Range;
use saefuse_engine::sampling::prior::{Priors, ScalePrior};
use saefuse_engine::{Columns, Error, Result};

/// A named list. An absent vector, matrix or list reads as an empty one.
pub struct Fields {
    values: Vec<(String, Value)>,
}

enum Value {
    /// An integer vector is always an index, held here counting from 0.
    Index(Vec<usize>),
    List(Fields),
    Other(Robj),
}

pub fn malformed(name: &str) -> Error {
    Error::Internal(format!("The engine's input `{name}` is missing or malformed."))
}

impl Fields {
    pub fn new(list: &List) -> Self {
        let read = |value: Robj| match (value.as_integer_slice(), value.as_list()) {
            (Some(index), _) => {
                Value::Index(index.iter().map(|&i| (i as usize).wrapping_sub(1)).collect())
            }
            (_, Some(list)) => Value::List(Self::new(&list)),
            _ => Value::Other(value),
        };
        let present = list.iter().filter(|(_, value)| !value.is_null());
        Self { values: present.map(|(name, value)| (name.to_owned(), read(value))).collect() }
    }

    fn get(&self, name: &str) -> Option<&Value> {
        self.values.iter().find(|field| field.0 == name).map(|field| &field.1)
    }

    fn other(&self, name: &str) -> Option<&Robj> {
        match self.get(name)? {
            Value::Other(value) => Some(value),
            _ => None,
        }
    }

    pub fn optional(&self, name: &str) -> Option<&Self> {
        match self.get(name)? {
            Value::List(fields) => Some(fields),
            _ => None,
        }
    }

    /// The lists inside this one, with their names.
    pub fn items(&self) -> impl Iterator<Item = (&str, &Self)> {
        self.values.iter().filter_map(|(name, value)| match value {
            Value::List(fields) => Some((name.as_str(), fields)),
            _ => None,
        })
    }

    /// The integer vectors inside this list.
    pub fn indices(&self) -> impl Iterator<Item = &[usize]> {
        self.values.iter().filter_map(|(_, value)| match value {
            Value::Index(index) => Some(&index[..]),
            _ => None,
        })
    }

    /// The vectors of doubles inside this list.
    pub fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        self.values.iter().filter_map(|(_, value)| match value {
            Value::Other(value) => value.as_real_slice(),
            _ => None,
        })
    }

    pub fn list(&self, name: &str) -> Result<&Self> {
        self.optional(name).ok_or_else(|| malformed(name))
    }

    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        match self.get(name) {
            None => Ok(&[]),
            Some(_) => self
                .other(name)
                .and_then(|value| value.as_real_slice())
                .ok_or_else(|| malformed(name)),
        }
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        self.numbers(name)?.first().copied().ok_or_else(|| malformed(name))
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        self.number(name).map(|value| value as usize)
    }

    pub fn matrix(&self, name: &str) -> Result<Columns<'_>> {
        Ok(Columns::new(self.numbers(name)?, self.other(name).map_or(0, |value| value.nrows())))
    }

    pub fn index(&self, name: &str) -> Result<&[usize]> {
        match self.get(name) {
            None => Ok(&[]),
            Some(Value::Index(index)) => Ok(index),
            Some(_) => Err(malformed(name)),
        }
    }

    pub fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.other(name)?.as_raw_slice()
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        self.other(name).and_then(|value| value.as_str()).ok_or_else(|| malformed(name))
    }

    pub fn texts(&self, name: &str) -> Result<Vec<&str>> {
        self.other(name).and_then(|value| value.as_str_vector()).ok_or_else(|| malformed(name))
    }

    pub fn flag(&self, name: &str) -> bool {
        self.other(name).and_then(|value| value.as_bool()).unwrap_or(false)
    }

    /// The option that the text in field `name` stands for.
    pub fn choice<T: Copy>(&self, name: &str, options: &[(&str, T)]) -> Result<T> {
        let chosen = self.text(name)?;
        options
            .iter()
            .find(|option| option.0 == chosen)
            .map(|option| option.1)
            .ok_or_else(|| malformed(name))
    }

    pub fn family(&self) -> Result<Family> {
        use Family::*;
        let names = ["gaussian", "binomial", "poisson", "gamma", "negative_binomial"];
        let families = [Gaussian, Binomial, Poisson, Gamma, NegativeBinomial];
        self.choice("family", &names.into_iter().zip(families).collect::<Vec<_>>())
    }

    pub fn transform(&self) -> Result<Transform> {
        use Transform::*;
        self.choice(
            "transform",
            &[("none", None), ("log", Log), ("arcsine", Arcsine), ("logit", Logit)],
        )
    }

    pub fn range(&self) -> Result<Range> {
        use Range::*;
        self.choice("range", &[("any", Any), ("positive", Positive), ("proportion", Proportion)])
    }

    /// Rows of a sample or a population.
    pub fn rows(&self) -> Result<Rows<'_>> {
        Ok(Rows {
            x: self.matrix("x")?,
            pattern: self.index("pattern")?,
            area: self.index("area")?,
            group: self.index("group")?,
            mix: self.index("mix")?,
            weight: self.numbers("weight")?,
        })
    }

    /// The part of each domain that is observed.
    pub fn known(&self) -> Result<Known<'_>> {
        let Some(known) = self.optional("known") else { return Ok(Known::default()) };
        Ok(Known { share: known.numbers("share")?, mean: known.numbers("mean")? })
    }

    pub fn scale_prior(&self) -> Result<ScalePrior> {
        let (scale, df) = (self.number("scale")?, self.number("df")?);
        self.choice(
            "distribution",
            &[
                ("half_t", ScalePrior::HalfT { df, scale }),
                ("half_normal", ScalePrior::HalfNormal { scale }),
                ("exponential", ScalePrior::Exponential { scale }),
                ("shrinkage", ScalePrior::Shrinkage { scale }),
            ],
        )
    }

    pub fn priors(&self) -> Result<Priors> {
        let priors = self.list("priors")?;
        let scale = |name: &str| priors.optional(name).map(Self::scale_prior).transpose();
        Ok(Priors {
            sd_area: scale("sd_area")?,
            sd_group: scale("sd_group")?,
            slope_sd: priors.number("slope_sd").ok(),
            dispersion: scale("dispersion")?,
        })
    }

    /// The interval, if the caller wants summaries in place of draws.
    pub fn interval(&self) -> Result<Option<Interval>> {
        let read = |summary: &Self| {
            let level = summary.number("level")?;
            summary.choice(
                "interval",
                &[
                    ("hdi", Interval::HighestDensity(level)),
                    ("equal", Interval::EqualTailed(level)),
                ],
            )
        };
        self.optional("summary").map(read).transpose()
    }
}
