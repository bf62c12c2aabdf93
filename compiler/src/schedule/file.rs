//! Schedules as TOML.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{MAX_PAGE_RATE, Schedule};
use crate::opcode::Opcode;

const MAX_FILE_BYTES: usize = 1 << 20;
const RATES: [&str; 4] = ["per_local", "per_word", "per_element", "per_page"];

/// A schedule's text was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause} (at line {line})")]
pub struct ScheduleError {
    cause: String,
    line: usize,
}

impl ScheduleError {
    /// The line of the fault, counted from 1. For a missing cost it is that of the table that lacks it.
    pub fn line(&self) -> usize {
        self.line
    }
}

type Value<'a> = Spanned<DeValue<'a>>;

struct Reader<'a> {
    text: &'a str,
    schedule: Schedule,
    /// Where each operator's cost was given.
    places: Vec<Option<Range<usize>>>,
}

impl Schedule {
    /// Reads the form that [`Schedule::to_toml`] writes. Every rate and every operator must be there, unless
    /// `base` names a schedule to start from.
    pub fn from_toml(text: &str) -> Result<Schedule, ScheduleError> {
        let mut reader = Reader { text, schedule: Schedule::default(), places: vec![None; Opcode::ALL.len()] };
        if text.len() > MAX_FILE_BYTES {
            return Err(reader.error(0..0, format!("a schedule has at most {MAX_FILE_BYTES} bytes")));
        }
        let root = DeTable::parse(text).map_err(|error| reader.error(error.span().unwrap_or(0..0), error.message()))?;
        reader.read(root.get_ref()).map(|()| reader.schedule)
    }

    /// The whole schedule as TOML.
    pub fn to_toml(&self) -> String {
        let rates = [self.per_local.into(), self.per_word.into(), self.per_element.into(), self.per_page];
        let rates = RATES.iter().zip(rates).map(|(name, rate): (_, u64)| format!("{name} = {rate}\n"));
        let costs = self.costs().map(|(name, cost)| format!("{name:?} = {cost}\n"));
        rates.chain(["\n[operators]\n".into()]).chain(costs).collect()
    }
}

impl Reader<'_> {
    fn read(&mut self, root: &DeTable<'_>) -> Result<(), ScheduleError> {
        let base = root.get("base");
        if let Some(base) = base {
            let unknown = || self.error(base.span(), format!("`base` must be one of {:?}", Schedule::NAMES));
            self.schedule = base.get_ref().as_str().and_then(Schedule::named).ok_or_else(unknown)?;
        }
        for (key, value) in root {
            match &**key.get_ref() {
                "base" => {}
                "operators" => self.read_costs("", value)?,
                name @ "per_local" => self.schedule.per_local = self.cost(name, value)?,
                name @ "per_word" => self.schedule.per_word = self.cost(name, value)?,
                name @ "per_element" => self.schedule.per_element = self.cost(name, value)?,
                name @ "per_page" => self.schedule.per_page = self.number(name, value, MAX_PAGE_RATE)?,
                other => {
                    return Err(self.error(key.span(), format!("unknown key {other:?}; costs go under `[operators]`")));
                }
            }
        }
        let table = root.get("operators").map_or(0..0, Spanned::span);
        if base.is_none() {
            if let Some(rate) = RATES.iter().find(|rate| !root.contains_key(**rate)) {
                return Err(self.error(0..0, format!("the rate `{rate}` is missing")));
            }
            let mut missing = Opcode::ALL.iter().filter(|opcode| self.places[**opcode as usize].is_none());
            if let Some(first) = missing.next() {
                let others = Some(missing.count()).filter(|count| *count > 0).map(|count| format!(" and {count} more"));
                return Err(self.error(table, format!("no cost for `{}`{}", first.name(), others.unwrap_or_default())));
            }
        }
        let cheapest = self.places[self.schedule.cheapest_cycle().0 as usize].clone();
        self.schedule.check().map_err(|cause| self.error(cheapest.unwrap_or(table), cause))
    }

    /// Without quotes, TOML reads `i32.add` as `add` in a table `i32`, so tables are followed one level down.
    fn read_costs(&mut self, prefix: &str, table: &Value<'_>) -> Result<(), ScheduleError> {
        let entries =
            table.get_ref().as_table().ok_or_else(|| self.error(table.span(), "`operators` must be a table"))?;
        for (key, value) in entries {
            let name = format!("{prefix}{}", key.get_ref());
            if prefix.is_empty() && value.get_ref().is_table() {
                self.read_costs(&format!("{name}."), value)?;
                continue;
            }
            let opcode =
                Opcode::named(&name).ok_or_else(|| self.error(key.span(), format!("unknown operator {name:?}")))?;
            self.schedule.operators[opcode as usize] = self.cost(&name, value)?;
            if self.places[opcode as usize].replace(key.span()).is_some() {
                return Err(self.error(key.span(), format!("`{name}` has two costs")));
            }
        }
        Ok(())
    }

    fn cost(&self, name: &str, value: &Value<'_>) -> Result<u32, ScheduleError> {
        self.number(name, value, u32::MAX.into()).map(|cost| cost as u32)
    }

    fn number(&self, name: &str, value: &Value<'_>, most: u64) -> Result<u64, ScheduleError> {
        let number =
            value.get_ref().as_integer().and_then(|number| u64::from_str_radix(number.as_str(), number.radix()).ok());
        let wrong = || self.error(value.span(), format!("`{name}` must be a whole number from 0 to {most}"));
        number.filter(|number| *number <= most).ok_or_else(wrong)
    }

    fn error(&self, place: Range<usize>, cause: impl Into<String>) -> ScheduleError {
        let line = self.text.bytes().take(place.start).filter(|byte| *byte == b'\n').count() + 1;
        ScheduleError { cause: cause.into().replace(char::is_control, " "), line }
    }
}
