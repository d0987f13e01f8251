"""The payments profile: rules for accounts, which hand their records to the same incident manager."""
