//! Where care is given: the kind of place, and the point on the map.

use serde::{Deserialize, Serialize};

use crate::{PricingError, require};

/// A place of service. The more acute one is the lesser.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Place {
    Inpatient,
    Emergency,
    Outpatient,
    SurgeryCenter,
    UrgentCare,
    Office,
    Home,
    Virtual,
    #[default]
    Other,
}

/// In degrees.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Position {
    latitude: f64,
    longitude: f64,
}

#[derive(Deserialize)]
struct Unchecked {
    latitude: f64,
    longitude: f64,
}

impl Place {
    /// The system of CMS's two-digit codes.
    pub const SYSTEM: &str = "https://www.cms.gov/Medicare/Coding/place-of-service-codes/Place_of_Service_Code_Set";

    /// Reads one of CMS's codes, a v3 encounter class, or a name such as `surgery center`.
    pub fn parse(text: &str) -> Option<Self> {
        let plain = text.to_lowercase().replace(|it: char| !it.is_alphanumeric(), "");
        Some(match plain.trim_start_matches('0') {
            "21" | "31" | "51" | "55" | "56" | "61" | "imp" | "inpatient" | "inpatienthospital" => Self::Inpatient,
            "23" | "emer" | "emergency" | "emergencyroom" => Self::Emergency,
            "19" | "22" | "amb" | "outpatient" | "outpatienthospital" => Self::Outpatient,
            "24" | "surgerycenter" | "ambulatorysurgicalcenter" => Self::SurgeryCenter,
            "20" | "urgentcare" => Self::UrgentCare,
            "11" | "17" | "49" | "50" | "72" | "office" => Self::Office,
            "12" | "hh" | "home" => Self::Home,
            "2" | "10" | "vr" | "virtual" | "telehealth" => Self::Virtual,
            "other" => Self::Other,
            code if code.len() <= 2 && code.parse::<u8>().is_ok() => Self::Other,
            _ => return None,
        })
    }

    /// Where a facility claim with no place of service was, by its three-character type of bill and its revenue code.
    pub fn of_bill(bill_type: &str, revenue: &str) -> Option<Self> {
        let revenue = revenue.trim_start_matches('0');
        let is_in = |tens: &str| revenue.len() == 3 && revenue.starts_with(tens);
        Some(match bill_type.get(..2) {
            Some("11" | "12" | "18" | "21" | "28" | "41" | "65" | "66" | "86") => Self::Inpatient,
            _ if revenue == "456" => Self::UrgentCare,
            _ if is_in("45") => Self::Emergency,
            Some("83") => Self::SurgeryCenter,
            Some("32" | "33" | "34") => Self::Home,
            Some("71" | "73" | "77") => Self::Office,
            Some(_) => Self::Outpatient,
            // Room and board.
            None if is_in("1") || is_in("20") || is_in("21") => Self::Inpatient,
            None => return None,
        })
    }

    pub fn name(self) -> &'static str {
        ["inpatient", "emergency", "outpatient", "surgery-center", "urgent-care", "office", "home", "virtual", "other"]
            [self as usize]
    }
}

impl Position {
    pub fn new(latitude: f64, longitude: f64) -> Result<Self, PricingError> {
        require((-90.0..=90.0).contains(&latitude), "a latitude", latitude, "from -90 to 90")?;
        require((-180.0..=180.0).contains(&longitude), "a longitude", longitude, "from -180 to 180")?;
        Ok(Self { latitude, longitude })
    }

    /// Along a great circle, by the haversine formula.
    pub fn miles_to(self, other: Self) -> f64 {
        const EARTH_RADIUS: f64 = 3958.8;
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let sum = haversine(other.latitude - self.latitude) + narrowing * haversine(other.longitude - self.longitude);
        2.0 * EARTH_RADIUS * sum.sqrt().min(1.0).asin()
    }
}

impl TryFrom<Unchecked> for Position {
    type Error = PricingError;

    fn try_from(it: Unchecked) -> Result<Self, PricingError> {
        Self::new(it.latitude, it.longitude)
    }
}
