function referenced = references_of(K)
%REFERENCES_OF The places of the measured signals for which K takes references.
referenced = 1:numel(K.measured);
if K.version > 3
    referenced = K.referenced;
end
end
