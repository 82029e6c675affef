"""MAT files of version 7.3, laid out as MATLAB does."""

import h5py
import numpy as np
import scipy.sparse as sp


def write_73(path, content):
    def store(group, name, value):
        if isinstance(value, dict):
            node, form = group.create_group(name), "struct"
            for field, inner in value.items():
                store(node, field, inner)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2")
            form = "char"
        elif sp.issparse(value):
            node, form, value = group.create_group(name), "double", sp.csc_array(value)
            node.attrs["MATLAB_sparse"] = value.shape[0]
            node.update(data=value.data, ir=value.indices, jc=value.indptr)
        elif (value := np.atleast_2d(value)).dtype == object:
            pool = group.file.require_group("#refs#")
            texts = [store(pool, f"{name}{k}", text).ref for k, text in enumerate(value.flat)]
            node, form = group.create_dataset(name, data=[texts], dtype=h5py.ref_dtype), "cell"
        elif value.size == 0:
            node, form = group.create_dataset(name, data=value.shape), "double"
            node.attrs["MATLAB_empty"] = 1
        else:
            form = "logical" if value.dtype == bool else "double"
            if value.dtype == complex:
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            node = group.create_dataset(
                name, data=value.T.astype("u1") if form == "logical" else value.T
            )
        node.attrs["MATLAB_class"] = np.bytes_(form)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            store(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
