//! The flags of every command that ranks.

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use jiff::civil::Date;
use payerd_batch::Directory;
use payerd_batch::ranking::{Adjustments, Credibility, Limit, Settings, Subject};
use payerd_claims::Day;
use payerd_claims::table::Formats;
use payerd_pricing::{Money, Scaling};
use payerd_sheet::{DateOrder, DecimalMark};

#[derive(clap::Args)]
#[command(next_help_heading = "Tables")]
pub struct Tables {
    /// The title of a column of the claims or episodes, such as allowed=ALW_AMT (repeatable)
    #[arg(long = "column", value_name = "COLUMN=TITLE", value_parser = mapping)]
    columns: Vec<(String, String)>,
    /// How to read 04/05/2026 [default: as the file's other dates show]
    #[arg(long, value_name = "ORDER")]
    dates: Option<Dates>,
    /// What stands before the cents [default: as the file's amounts show]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
    /// A table of locations, with their TINs, ZIP codes, regions and families
    #[arg(long, value_name = "FILE")]
    locations: Option<PathBuf>,
    /// A table of ZIP codes, with their regions at three levels
    #[arg(long, value_name = "FILE")]
    regions: Option<PathBuf>,
    /// [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Ranking")]
pub struct Ranking {
    /// Adjustments to switch off
    #[arg(long, value_name = "ADJUSTMENT", value_delimiter = ',')]
    without: Vec<Adjustment>,
    /// The yearly rise in costs
    #[arg(long, value_name = "PERCENT", default_value_t = 6.0, allow_negative_numbers = true)]
    inflation: f64,
    /// The day that costs are inflated to [default: the last day of the data]
    #[arg(long, value_name = "DATE")]
    priced_on: Option<Date>,
    /// Drop episodes that cost less [default: the family's 1st percentile]
    #[arg(long, value_name = "DOLLARS", value_parser = dollars)]
    floor: Option<Money>,
    /// Lower the costs above this to it [default: the family's 99th percentile]
    #[arg(long, value_name = "DOLLARS", value_parser = dollars)]
    cap: Option<Money>,
    /// How far a provider's own mean is trusted
    #[arg(long, value_name = "METHOD", default_value = "linear")]
    credibility: Trust,
    /// How factors become ranks
    #[arg(long, value_name = "METHOD", default_value = "positions")]
    scaling: Scale,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum By {
    Location,
    Practitioner,
}

#[derive(Clone, Copy, ValueEnum)]
enum Dates {
    MonthFirst,
    DayFirst,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mark {
    Point,
    Comma,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Adjustment {
    PayerType,
    Inflation,
    Truncation,
    Winsorizing,
    CaseMix,
}

#[derive(Clone, Copy, ValueEnum)]
enum Trust {
    Linear,
    LimitedFluctuation,
    Buhlmann,
}

#[derive(Clone, Copy, ValueEnum)]
enum Scale {
    Positions,
    MinMax,
}

impl Tables {
    pub fn start_threads(&self) -> Result<()> {
        Ok(rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0).into()).build_global()?)
    }

    pub fn formats(&self) -> Formats {
        let dates = self.dates.map(|it| match it {
            Dates::MonthFirst => DateOrder::MonthFirst,
            Dates::DayFirst => DateOrder::DayFirst,
        });
        let decimals = self.decimal.map(|it| match it {
            Mark::Point => DecimalMark::Point,
            Mark::Comma => DecimalMark::Comma,
        });
        Formats { columns: self.columns.clone(), dates, decimals }
    }

    pub fn directory(&self) -> Result<Directory> {
        let (mut directory, formats) = (Directory::default(), self.formats());
        self.locations.iter().try_for_each(|it| directory.read_locations(it, &formats))?;
        self.regions.iter().try_for_each(|it| directory.read_regions(it, &formats))?;
        Ok(directory)
    }
}

impl Ranking {
    pub fn settings(&self) -> Settings {
        let is_on = |it: Adjustment| !self.without.contains(&it);
        let limit =
            |amount: Option<Money>, it: Adjustment| is_on(it).then(|| amount.map_or(Limit::Percentile, Limit::Amount));
        let adjustments = Adjustments {
            commercial_only: is_on(Adjustment::PayerType),
            inflation: is_on(Adjustment::Inflation).then_some(self.inflation / 100.0),
            floor: limit(self.floor, Adjustment::Truncation),
            cap: limit(self.cap, Adjustment::Winsorizing),
            case_mix: is_on(Adjustment::CaseMix),
        };
        let credibility = match self.credibility {
            Trust::Linear => Credibility::Linear,
            Trust::LimitedFluctuation => Credibility::LimitedFluctuation,
            Trust::Buhlmann => Credibility::Buhlmann,
        };
        let scaling = match self.scaling {
            Scale::Positions => Scaling::Positions,
            Scale::MinMax => Scaling::MinMax,
        };
        Settings { adjustments, credibility, scaling, priced_on: self.priced_on.map(Day::from) }
    }
}

impl From<By> for Subject {
    fn from(by: By) -> Self {
        match by {
            By::Location => Self::Location,
            By::Practitioner => Self::Practitioner,
        }
    }
}

pub fn dollars(text: &str) -> Result<Money, String> {
    let cents = DecimalMark::Point.cents(text).filter(|it| *it >= 0);
    cents.map(|it| Money::rounded(it as f64)).ok_or_else(|| "it is not an amount of dollars".to_owned())
}

fn mapping(text: &str) -> Result<(String, String), String> {
    let pair = text.split_once('=').filter(|it| !it.1.trim().is_empty());
    pair.map(|it| (it.0.to_owned(), it.1.to_owned())).ok_or_else(|| "write it as allowed=ALW_AMT".to_owned())
}
