"""A plant behind an OPC UA server. Only its own use loads asyncua, which is an extra."""
