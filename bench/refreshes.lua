-- Refreshes each session of a file in turn, with the token from its last answer.
local tokens = {}

function init(args)
  for token in io.lines(args[1]) do tokens[#tokens + 1] = token end
end

function request()
  local body = '{"refresh_token":"' .. table.remove(tokens, 1) .. '"}'
  return wrk.format("POST", "/auth/refresh", { ["Content-Type"] = "application/json" }, body)
end

function response(_, _, body)
  tokens[#tokens + 1] = body:match('"refresh_token":"([^"]+)"')
end
