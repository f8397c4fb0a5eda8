-- Every measurement ever stored, retracted ones too, with any further columns that the files brought.
from raw.measurements
