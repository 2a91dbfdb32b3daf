"""What users declare: metric definitions, query parameters, and the values they are made of."""
