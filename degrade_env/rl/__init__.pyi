from .agents import Agent as Agent
from .agents import load_agent as load_agent
from .teams import Team as Team
from .teams import parallel_env as parallel_env
from .vec_env import SB3VecEnv as SB3VecEnv
