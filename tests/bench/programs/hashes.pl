# Builds, sorts and thins out nested hashes.
use strict;
use warnings;

my $total = 0;
for my $round (1 .. 3) {
    my %table;
    $table{"key$_"} = {name => "n" x ($_ % 90), list => [$_, $round]} for 1 .. $ARGV[0] * 10000;
    for my $key (sort keys %table) {
        $total += length join ",", $table{$key}{name}, @{$table{$key}{list}};
        delete $table{$key} if $key =~ /[1-6]$/;
    }
}
print "$total\n";
