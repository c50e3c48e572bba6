"""The paper's selector, ProPABS."""
