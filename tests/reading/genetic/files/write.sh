#!/bin/sh
# Writes the files here, apart from trial/, from invented calls.
# It needs Debian's plink1.9, plink2, gemma and bcftools.
set -eu
cd "$(dirname "$0")"
python - <<'END'
import numpy as np, pandas as pd

rng = np.random.default_rng(8)
counts = rng.permuted(np.tile([0.0, 0, 0, 0, 0, 1, 1, 1, 2, 2], (16, 1)), axis=1).T
counts[:, ::3] = 2 - counts[:, ::3]
counts[rng.random(counts.shape) < 0.04] = np.nan
calls = pd.DataFrame(counts, range(110, 100, -1), [f"rs{j}" for j in range(16)]).astype("Int8")
calls.to_csv("calls.csv", index_label="id")
with open("source.ped", "w") as ped, open("source.map", "w") as places:
    for j, (line, row) in enumerate(calls.fillna(3).iterrows()):
        pairs = (["A A", "A G", "G G", "0 0"][call] for call in row)
        print(j // 4 + 1, line, 0, 0, j % 2 + 1, j / 4 + 0.5, *pairs, file=ped)
    for j, marker in enumerate(calls):
        print(j // 8 + 1, marker, 0, 100 * (j + 1), file=places)
END
one() { plink1.9 --silent "$@"; }
two() { plink2 --silent --bfile one "$@"; }
one --file source --make-bed --out one
for form in "" transpose A A-transpose; do one --bfile one --recode $form --out one; done
one --bfile one --recode AD --out dominance
one --bfile one --recode 12 tab --out numbered
one --bfile one --recode compound-genotypes --out compound
one --bfile one --pca 2 --out one
one --bfile one --make-grm-bin --out one
one --bfile one --make-grm-gz --out one
one --bfile one --make-rel --out one
one --bfile one --make-rel square0 gz --out zeros
one --bfile one --make-rel square bin --out square
two --export A --out two
two --export Av --out two
two --export vcf bgz id-paste=iid --out two
two --freq --out two
two --read-freq two.afreq --pca 2 --out two
two --read-freq two.afreq --make-rel square --out two
two --read-freq two.afreq --make-grm-list --out two
bcftools view --no-version -Ob -o two.bcf two.vcf.gz
gemma -bfile one -gk 1 -miss 1 -silence >/dev/null
sed -n '/Command Line/p' output/result.log.txt >log && mv log output/result.log.txt
rm -f ./*.log ./*.nosex ./*.eigenval source.* two.afreq
mkdir -p matrices plink2
mv one.grm* one.rel* zeros.* square.* matrices
mv two.* plink2
mkdir -p text
mv compound.* numbered.* dominance.raw one.ped one.map one.tped one.tfam one.raw one.traw text
