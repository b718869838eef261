# Completion for snugfit. In ~/.config/fish/config.fish: snugfit completion fish | source

function __snugfit_complete
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    set -l flag (string match -r -- '^-[^=]*=' "$typed")
    set -l program $words[1]
    set -e words[1]
    set -l lines (env $program __complete $words "$typed" 2>/dev/null)
    if test "$lines[-1]" = :0
        set lines (__fish_complete_path (string replace -r -- '^-[^=]*=' '' "$typed"))
    else
        set -e lines[-1]
    end
    for line in $lines
        printf '%s\n' "$flag$line"
    end
end

complete --command snugfit --erase
complete --command snugfit --no-files --arguments '(__snugfit_complete)'
