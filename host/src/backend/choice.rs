//! The processor that a user asks for.

use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::error::{Error, Result};

/// Which processor computes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// The working GPU with most free memory, or the CPU if there is none or the job does not fit.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// The NVIDIA GPU with this number.
    Cuda(u32),
}

impl FromStr for DeviceChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "auto" => Some(Self::Auto),
            "cpu" => Some(Self::Cpu),
            "cuda" => Some(Self::Cuda(0)),
            other => {
                other.strip_prefix("cuda:").and_then(|number| number.parse().ok()).map(Self::Cuda)
            }
        }
        .ok_or_else(|| {
            Error::input(format_args!("\"{text}\" is no device; give auto, cpu, cuda or cuda:N"))
        })
    }
}

impl Serialize for DeviceChoice {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Cpu => serializer.serialize_str("cpu"),
            Self::Cuda(number) => serializer.collect_str(&format_args!("cuda:{number}")),
        }
    }
}
