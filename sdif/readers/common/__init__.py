"""What several readers need: decoding text, units of measure, attributes, and warnings of likely slips."""
