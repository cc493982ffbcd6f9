"""The estimators, with one file for each family. Each rule takes a stack of trials and gives a count for each.

In the formulas, X is the matrix of M sensors × N snapshots, and K is the smaller of M and N. l_1 ≥ l_2 ≥ … are the
eigenvalues of XXᴴ/N, and U_k holds the first k eigenvectors. The tail at k is l_{k+1} … l_M: τ_k is its mean, S₁ its
sum, and S₂ the sum of its squares.
"""
