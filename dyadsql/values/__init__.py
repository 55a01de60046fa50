"""What a value is: its type, and the domains of columns that the rules connect and that so share one."""

from dyadsql.values.domains import ID, ID_SET, Column, Domain, Domains
from dyadsql.values.types import ValueType, result_type, type_of_constant

__all__ = ["ID", "ID_SET", "Column", "Domain", "Domains", "ValueType", "result_type", "type_of_constant"]
