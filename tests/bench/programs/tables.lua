-- Makes short-lived trees and strings beside a lasting table.
local function tree(depth)
    return depth == 0 and {} or {tree(depth - 1), tree(depth - 1)}
end
local function count(node)
    return node[1] and 1 + count(node[1]) + count(node[2]) or 1
end

local words, total = {}, 0
for round = 1, tonumber(arg[1]) * 3 do
    total = total + count(tree(15))
    for i = 1, 20000 do
        words[(round * 20000 + i) % 150000] = {text = ("w"):rep(i % 70) .. i, round}
    end
end
print(total)
