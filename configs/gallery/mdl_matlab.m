function count = mdl_matlab(X, options)
% Wax and Kailath's minimum description length rule. X is sensors x snapshots, and of full rank.
K = min(size(X));   % with fewer snapshots than sensors, the two exchange roles
L = max(size(X));
levels = sort(real(eig(X * X')), 'descend');
lengths = inf(1, K);
for k = 0:min(K - 1, options.max_sources)
    noise = levels(k + 1:K);
    misfit = L * ((K - k) * log(sum(noise) / (K - k)) - sum(log(noise)));
    parameters = k * (2 * K - k) + k * isreal(X);
    lengths(k + 1) = misfit + parameters * log(L) / 2;
end
[~, best] = min(lengths);
count = best - 1;
end
