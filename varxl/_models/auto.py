from varxl._models.varxl import VARXL as AutoVARXL
