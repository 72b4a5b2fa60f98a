function values = clipped(values, bounds)
%CLIPPED The column VALUES within [low; high]. NaN passes through, so that it is noticed.
bounds = reshape(bounds, 2, []);
known = ~isnan(values);
limited = min(max(values, bounds(1, :)'), bounds(2, :)');
values(known) = limited(known);
end
