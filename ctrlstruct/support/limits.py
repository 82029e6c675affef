"""The limits that the manual states, each with its reason."""

# Models and files
MAX_STATES = 10**8  # an index for each state then takes 400 MB, even without entries
MAX_INDICES = 2**31 - 2  # the kernels index with 32 bits
MAX_STATESPACE_STATES = 20_000  # A alone then takes 3.2 GB
MAX_SCHUR_NONZEROS = 10**8  # a Schur complement then takes over 1 GB
MAX_FILE_BYTES = 2**31  # for a file, its unpacked content, or one dense matrix
MAX_SHEET_CELLS = 50_000_000  # reading so many takes minutes
MAX_LISTED_NAMES = 12  # a printed list then takes a line or two
MAX_POSITIONED_STATES = 10_000  # in a picture, where each dot is then a few pixels
MAX_POSITIONED_EDGES = 50_000  # in a picture, which then takes some seconds

# The fewest inputs
MAX_STATES_TO_PRINT_DIMENSION = 5_000  # it takes a weighted matching
MAX_STATES_TO_FIND_ROUND_OFF = 5_000  # a model past this and the next is a network
MAX_NONZEROS_TO_FIND_ROUND_OFF = 200_000  # whose weights are not looked at
MAX_FAILURES = 100  # each failure adds a copy of every actuator to the search
MAX_LINKS = 10**6  # actuators times sensors; a cut may hold most of them

# Verification
MAX_DENSE_RANK_STATES = 5_000  # a dense matrix of residues then takes 100 MB
MAX_SPARSE_RANK_WORK = 5 * 10**10  # states × (states + nonzeros), which takes minutes
MAX_TARGETS = 5_000  # their span is a dense matrix too
MAX_NOMINAL_STATES = 2_000  # the search for a full rank is dense
MAX_NOMINAL_RANK_WORK = 5 * 10**9  # some seconds; past it, only kalman_rank goes on
MAX_LOSSES = 2_000  # each takes a rank or a solve of its own
MAX_EFFORT_STATES = 300  # printing should not wait long for a Riccati equation
MAX_MARGIN_STATES = 1_000  # the test is dense, and takes O(n³) time
MAX_STATES_TO_COUNT_MODES = 200  # a quick run on more tests only the likeliest modes
MAX_NONLINEAR_VARIABLES = 200  # states and unknowns: the time grows as their fourth power
MAX_SERIES_ENTRIES = 2 * 10**8  # of all power series together, at four bytes each

# The best places
MAX_RICCATI_STATES = 2_000  # a dense Riccati equation then takes half a minute
MAX_DENSE_CHANNELS = 20_000  # on offer; each is a dense column of B
MAX_GAIN_ENTRIES = 5_000_000  # 40 MB, and each solve forms a gain
MAX_WEIGHTED_ENTRY = 1e150  # a cost takes the square, and doubles end near 1e308
MAX_TUNED_GAINS = 1_000  # of one controller; each takes a Lyapunov equation for the Hessian
MAX_COPIES = 100  # of one device, where nothing else limits its spares
MAX_MESH_STATES = 500_000  # or channels on offer; such a mesh takes about 8 GB
MAX_REDUCED_ORDER = 1_000  # its Riccati equation takes some seconds
MAX_REDUCTION_ERROR = 1e-2  # a value that is less sure than this is refused
MAX_KRYLOV_SIGNALS = 40  # of one kind, that each get their own Krylov vectors
MAX_NONDECAYING_MODES = 64  # unstable or lightly damped; the reduced model keeps each
