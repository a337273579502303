from ._manpg import AManPG
class NewtonCG(AManPG): pass
