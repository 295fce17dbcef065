# bash completion for krac. The build fills the four tables from the program's own.
# shellcheck shell=bash

_krac_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "$cur")
}

# Completes what the help calls $1, such as PATH or pk|zkp|oth.
_krac_value() {
    case $1 in
    *\|*) _krac_offer "${1//|/ }" ;;
    OPTS) _krac_offer "ro rw noexec exec hard soft allow_other" ;;
    *DIR* | *FILE* | *PATH* | *LINK* | *KEY* | *TOKEN* | *INVITE*) _filedir ;;
    esac
}

_krac() {
    local -A commands options values operands
    local cur prev words cword split
    _init_completion -s -n : || return

    local name=krac position=1 count=0
    [[ $cword -gt 1 && ${words[1]} == help ]] && position=2
    while [[ $position -lt $cword && -n ${commands[$name]-} ]]; do
        name+=" ${words[position++]}"
    done
    if [[ -n ${values[$name $prev]-} ]]; then
        _krac_value "${values[$name $prev]}"
    elif [[ $split == true ]]; then
        return
    elif [[ $cur == -* ]]; then
        _krac_offer "${options[$name]---help}"
    elif [[ -n ${commands[$name]-} ]]; then
        _krac_offer "${commands[$name]}"
    else
        for (( ; position < cword; position++)); do
            if [[ -n ${values[$name ${words[position]}]-} ]]; then
                ((++position))
            elif [[ ${words[position]} != -* ]]; then
                ((++count))
            fi
        done
        local -a wanted
        read -ra wanted <<<"${operands[$name]-}"
        [[ ${wanted[*]} == *... && $count -ge ${#wanted[@]} ]] && count=$((${#wanted[@]} - 1))
        _krac_value "${wanted[count]-}"
    fi
}

complete -F _krac krac
