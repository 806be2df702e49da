# Groups and joins strings and arrays that are too long to live inside their objects.
total = 0
3.times do |round|
  rows = Array.new(ARGV[0].to_i * 10_000) { |i| { text: "word#{i % 977} " * (5 + i % 20), list: [i, round] * 6 } }
  rows.group_by { |row| row[:text][0, 7] }.each_value do |group|
    total += group.map { |row| row[:text].upcase + row[:list].first.to_s }.join.size
  end
end
puts total
